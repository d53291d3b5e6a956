// The form at the side, which chooses the plant, the agents and their settings.

import { COLOURS } from "./canvas.js";
import { byId, element, fillSelect, fromTemplate, options } from "./elements.js";

const GROUPS = { classic: "The classics", paper: "The paper's plants", random: "A new plant for each seed" };
const FIRST = { env: "ABPC-QuadrupleTank-v0", agents: ["abpc", "ppo-robust"] };

export class SetupForm {
  /** `start(setup, again)` is called whenever the user asks for a run. */
  constructor(menu, start) {
    this.menu = menu;
    this.form = byId("setup");
    const { env, steps, by_hand } = this.form.elements;
    for (const group of new Set([...Object.keys(GROUPS), ...menu.plants.map((plant) => plant.group)])) {
      const plants = menu.plants.filter((plant) => plant.group === group).map((plant) => [plant.id, plant.name]);
      env.append(element("optgroup", { label: GROUPS[group] ?? group }, ...options(plants)));
    }
    env.value = FIRST.env;
    Object.assign(steps, { max: menu.most.steps, value: this.#plant.steps });
    this.agents = FIRST.agents.map((name, place) => this.#addAgent(name, place));
    this.#describe();

    this.form.onchange = ({ target }) => {
      if (target === env) steps.value = this.#plant.steps;
      this.#describe();
      if ((target === env || target === by_hand) && this.form.reportValidity()) start(this.read(), target === by_hand);
    };
    this.form.onsubmit = (event) => {
      event.preventDefault();
      start(this.read(), event.submitter.id === "again");
    };
  }

  get #plant() {
    return this.menu.plants.find((plant) => plant.id === this.form.elements.env.value);
  }

  #addAgent(name, place) {
    const box = fromTemplate("agent-template"), select = box.querySelector("[data-name]");
    box.style.setProperty("--colour", COLOURS[place]);
    box.querySelector(".which").textContent = place ? "Second agent" : "First agent";
    box.querySelector("[data-setting=kernel]").append(...options(this.menu.kernels.map((each) => [each, each])));
    fillSelect(select, Object.keys(this.menu.agents).map((each) => [each, each]));
    select.value = name;
    byId("agents").append(box);
    return { box, select, details: box.querySelector("details"), settings: [...box.querySelectorAll("[data-setting]")] };
  }

  #describe() {
    byId("plant-summary").textContent = this.#plant.summary;
    for (const { box, select, details, settings } of this.agents) {
      box.querySelector("[data-summary]").textContent = this.menu.agents[select.value];
      details.hidden = select.value !== "abpc";
      for (const field of settings) field.disabled = details.hidden;
    }
  }

  read() {
    const { env, task, steps, seed, by_hand } = this.form.elements;
    const agents = this.agents.map(({ select, settings }) => {
      const given = settings.filter((field) => !field.disabled && field.value !== "");
      const pairs = given.map((field) => [field.dataset.setting, field.valueAsNumber ?? field.value]);
      return { name: select.value, settings: Object.fromEntries(pairs) };
    });
    return { env: env.value, task: task.value, steps: steps.valueAsNumber, seed: seed.valueAsNumber, by_hand: by_hand.checked, agents };
  }

  /** Show the setup that is running, which a demonstration may have chosen. */
  show(setup) {
    for (const name of ["env", "task", "steps", "seed"]) this.form.elements[name].value = setup[name];
    this.form.elements.by_hand.checked = setup.by_hand;
    setup.agents.forEach((agent, place) => {
      const { select, details, settings } = this.agents[place];
      select.value = agent.name;
      for (const field of settings) field.value = agent.settings[field.dataset.setting] ?? "";
      details.open ||= Object.keys(agent.settings).length > 0;
    });
    this.#describe();
  }
}
