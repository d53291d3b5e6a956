// The form at the side, which chooses the plant, the agents and their settings.

import { COLOURS } from "./canvas.js";
import { byId, element, fillSelect, fromTemplate, options } from "./elements.js";

const GROUPS = { own: "Your plants", classic: "The classics", paper: "The paper's plants", random: "A new plant for each seed" };
const FIRST_PLANT = "ABPC-QuadrupleTank-v0";
const STAND_INS = ["auto-abpc", "abpc"]; // they run on every plant

export class SetupForm {
  running = null; // the setup of the episode on view

  /** `start(setup, again, remark)` is called whenever the user asks for a run. */
  constructor(start) {
    this.form = byId("setup");
    this.agents = ["First agent", "Second agent"].map((title, place) => this.#addAgent(title, COLOURS[place]));
    this.lock(true);
    const { env, by_hand } = this.form.elements;
    this.form.onchange = ({ target }) => {
      const remark = target === env ? this.#changePlant() : "";
      this.#describe();
      if (target !== env && target !== by_hand) return;
      if (this.form.reportValidity()) start(this.read(), target === by_hand, remark);
      else this.showWhatRuns();
    };
    this.form.onsubmit = (event) => {
      event.preventDefault();
      start(this.read(), event.submitter.id === "again");
    };
  }

  get #plant() {
    return this.menu.plants.find((plant) => plant.id === this.form.elements.env.value);
  }

  #addAgent(title, colour) {
    const box = fromTemplate("agent-template");
    box.style.setProperty("--colour", colour);
    box.querySelector(".which").textContent = title;
    byId("agents").append(box);
    const select = box.querySelector("[data-name]"), details = box.querySelector("details");
    return { box, select, details, settings: [...box.querySelectorAll("[data-setting]")] };
  }

  /** While it is locked, nothing can start a run. */
  lock(isLocked) {
    const { env, by_hand } = this.form.elements;
    byId("starters").disabled = env.disabled = by_hand.disabled = isLocked;
  }

  /** Fill the menus, keeping any choice that is still on offer. Return a remark on any agent that had to give way. */
  offer(menu) {
    const { env, steps } = this.form.elements, chosen = env.value;
    this.menu = menu;
    env.replaceChildren();
    for (const group of new Set([...Object.keys(GROUPS), ...menu.plants.map((plant) => plant.group)])) {
      const plants = menu.plants.filter((plant) => plant.group === group).map((plant) => [plant.id, plant.name]);
      if (plants.length) env.append(element("optgroup", { label: GROUPS[group] ?? group }, ...options(plants)));
    }
    env.value = chosen;
    if (!env.value) {
      env.value = menu.first.env ?? FIRST_PLANT;
      steps.value = this.#plant.steps;
    }
    steps.max = menu.most_steps;
    this.agents.forEach(({ box, select }, place) => {
      const name = select.value, kernels = box.querySelector("[data-setting=kernel]");
      fillSelect(select, menu.agents.map(([each]) => [each, each]));
      select.value = name;
      select.value ||= menu.first.agents[place];
      if (kernels.length === 1) kernels.append(...options(menu.kernels.map((each) => [each, each])));
    });
    const remark = this.#replaceUnavailable();
    this.#describe();
    this.lock(false);
    return remark;
  }

  /** Settings are in one plant's units, and a demonstration's choices suit only its own plant. So neither is kept. */
  #changePlant() {
    const { task, seed, steps } = this.form.elements;
    if (this.demonstration) {
      const undo = (field, shown, before) => field.value === String(shown) && (field.value = before);
      undo(task, this.demonstration.task, this.ownChoice.task);
      undo(seed, this.demonstration.seed, this.ownChoice.seed);
      this.agents.forEach(({ select }, place) => undo(select, this.demonstration.agents[place].name, this.ownChoice.agents[place].name));
      this.demonstration = null;
    }
    for (const { details, settings } of this.agents) {
      for (const field of settings) field.value = "";
      details.open = false;
    }
    steps.value = this.#plant.steps;
    return this.#replaceUnavailable();
  }

  #replaceUnavailable() {
    const { name, unavailable } = this.#plant, remarks = [];
    for (const { select } of this.agents) {
      const old = select.value;
      if (!Object.hasOwn(unavailable, old)) continue;
      select.value = STAND_INS.find((each) => this.agents.every((agent) => agent.select.value !== each));
      remarks.push(`${old} cannot run on ${name}: ${unavailable[old]}. ${select.value} takes its place.`);
    }
    return remarks.join(" ");
  }

  #describe() {
    const summaries = new Map(this.menu.agents);
    byId("plant-summary").textContent = this.#plant.summary;
    for (const { box, select, details, settings } of this.agents) {
      for (const option of select.options) option.disabled = Object.hasOwn(this.#plant.unavailable, option.value);
      box.querySelector("[data-summary]").textContent = summaries.get(select.value);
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

  /** Show the running setup, which a demonstration has chosen. */
  showDemonstration() {
    if (!this.demonstration) this.ownChoice = this.read();
    this.demonstration = this.running;
    for (const name of ["task", "seed"]) this.form.elements[name].value = this.running[name];
    this.#showPlantAndAgents();
  }

  /** After a refusal, take back the choices that would have started a run by themselves. */
  showWhatRuns() {
    if (!this.menu.plants.some((plant) => plant.id === this.running?.env)) return;
    this.form.elements.by_hand.checked = this.running.by_hand;
    if (this.running.env !== this.form.elements.env.value) this.#showPlantAndAgents();
  }

  #showPlantAndAgents() {
    for (const name of ["env", "steps"]) this.form.elements[name].value = this.running[name];
    this.form.elements.by_hand.checked = this.running.by_hand;
    this.running.agents.forEach((agent, place) => {
      const { select, details, settings } = this.agents[place];
      select.value = agent.name;
      for (const field of settings) field.value = agent.settings[field.dataset.setting] ?? "";
      details.open ||= Object.keys(agent.settings).length > 0;
    });
    this.#describe();
  }
}
