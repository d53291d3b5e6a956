// The two bars above the plants: running and pausing, and all that disturbs the episode.

import { format } from "./canvas.js";
import { byId, fillSelect } from "./elements.js";

const HELD = ["load", "noise", "delay"];
const SPEEDS = { watching: 30, driving: 6 };

export class Toolbar {
  constructor(menu, send) {
    this.send = send;
    byId("run").onclick = () => send({ do: "run", running: !this.running });
    byId("step").onclick = () => send({ do: "step" });
    byId("speed").onchange = () => this.#sendSpeed();
    byId("export").onclick = () => send({ do: "export" });
    byId("push-up").onclick = () => send({ do: "push", direction: 1 });
    byId("push-down").onclick = () => send({ do: "push", direction: -1 });
    byId("load").min = -menu.most.load;
    for (const kind of HELD) {
      const control = Object.assign(byId(kind), { max: menu.most[kind] });
      control.oninput = () => (this.moving = control);
      control.onchange = () => {
        this.moving = null;
        send({ do: "hold", kind, size: control.valueAsNumber });
      };
      control.onpointerup = control.onblur = () => setTimeout(() => (this.moving = null));
    }
    byId("coefficient").onchange = () => (byId("factor-field").hidden = !byId("coefficient").value);
    byId("break").onclick = () => {
      send({ do: "break", coefficient: byId("coefficient").value || null, factor: byId("factor").valueAsNumber });
    };
  }

  #sendSpeed() {
    this.send({ do: "speed", speed: Number(byId("speed").value) });
  }

  open({ setup, coefficients }) {
    if (setup.env !== this.setup?.env) {
      fillSelect(byId("coefficient"), [["", "standard fault"], ...coefficients.map((name) => [name, name])]);
      byId("factor-field").hidden = true;
    }
    if (setup.by_hand !== this.setup?.by_hand) {
      byId("speed").value = setup.by_hand ? SPEEDS.driving : SPEEDS.watching;
      this.#sendSpeed();
    }
    this.setup = setup;
  }

  draw({ k, running, ended }, { conditions }) {
    this.running = running;
    const label = running ? "Pause" : "Run";
    if (byId("run").textContent !== label) byId("run").textContent = label; // a click on replaced text is lost in Safari
    byId("clock").textContent = `Step ${k} of ${this.setup.steps}${ended ? ". The episode has ended." : ""}`;
    for (const id of ["run", "step", "disturb"]) byId(id).disabled = ended;
    byId("break").disabled = conditions.some(({ kind, start }) => kind === "fault" && start <= k);
    const next = conditions.filter(({ start, stop }) => start <= k + 1 && k + 1 <= (stop ?? Infinity));
    for (const kind of HELD) {
      const control = byId(kind);
      if (control !== this.moving) control.value = next.find((each) => each.kind === kind)?.size ?? 0;
      control.nextElementSibling.textContent = format(control.valueAsNumber);
    }
  }
}
