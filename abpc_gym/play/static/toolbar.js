// The two bars above the plants: running and pausing, and all that disturbs the episode.

import { format } from "./canvas.js";
import { byId, fillSelect, setText } from "./elements.js";

const SPEEDS = { watching: 30, driving: 6 };

export class Toolbar {
  constructor(send) {
    this.send = send;
    byId("run").onclick = () => send({ do: "run", running: (this.running = !this.running) });
    byId("step").onclick = () => send({ do: "step" });
    byId("speed").onchange = () => send({ do: "speed", speed: Number(byId("speed").value) });
    byId("export").onclick = () => send({ do: "export" });
    byId("push-up").onclick = () => send({ do: "push", direction: 1 });
    byId("push-down").onclick = () => send({ do: "push", direction: -1 });
    byId("spike").onclick = () => send({ do: "spike" });
    byId("coefficient").onchange = () => (byId("factor-field").hidden = !byId("coefficient").value);
    byId("break").onclick = () => {
      send({ do: "break", coefficient: byId("coefficient").value || null, factor: byId("factor").valueAsNumber });
    };
  }

  /** Set up the control of each condition that holds until it is changed. */
  offer({ held }) {
    this.held = Object.keys(held);
    this.setup = null;
    for (const [kind, [min, max]] of Object.entries(held)) {
      const control = Object.assign(byId(kind), { min, max });
      control.oninput = () => (this.moving = control);
      control.onchange = () => {
        this.moving = null;
        this.send({ do: "hold", kind, size: control.type === "checkbox" ? Number(control.checked) : control.valueAsNumber });
      };
      control.onpointerup = control.onblur = () => setTimeout(() => (this.moving = null));
    }
  }

  open({ setup, coefficients }) {
    if (setup.env !== this.setup?.env) {
      fillSelect(byId("coefficient"), [["", "standard fault"], ...coefficients.map((name) => [name, name])]);
      byId("factor-field").hidden = true;
    }
    if (setup.by_hand !== Boolean(this.setup?.by_hand)) this.send({ do: "speed", speed: setup.by_hand ? SPEEDS.driving : SPEEDS.watching });
    this.setup = setup;
    byId("transport").disabled = false;
  }

  draw({ k, running, ended, speed, isCurrent }, { conditions }) {
    byId("clock").textContent = `Step ${k} of ${this.setup.steps}${ended ? ", ended" : ""}`;
    for (const id of ["run", "step", "disturb"]) byId(id).disabled = ended;
    byId("break").disabled = conditions.some(({ kind }) => kind === "fault");
    if (isCurrent) {
      this.running = running;
      setText(byId("run"), running ? "Pause" : "Run");
      if (Number(byId("speed").value) !== speed) byId("speed").value = speed;
    }
    const next = conditions.filter(({ start, stop }) => start <= k + 1 && k + 1 <= (stop ?? Infinity));
    for (const kind of this.held) {
      const control = byId(kind), size = next.find((each) => each.kind === kind)?.size ?? 0;
      const follows = isCurrent && control !== this.moving;
      if (control.type === "checkbox") {
        if (follows) control.checked = Boolean(size);
      } else {
        if (follows) control.value = size;
        setText(control.nextElementSibling, format(control.valueAsNumber));
      }
    }
  }
}
