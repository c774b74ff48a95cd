// One agent: its state, the evidence on each of its links, and the buttons that act on it.

const MAX_ROWS = 300;
const STANDINGS = {
  trusted: "honest, trusted",
  excluded: "attacker, excluded",
  wronged: "honest, wrongly excluded",
  missed: "attacker, wrongly trusted",
  idle: "absent",
};

class Inspector {
  /** `order` carries out a button and resolves to a refusal, if any. A report has none. */
  constructor(run, choose, order) {
    Object.assign(this, { run, choose, order, picker: byId("agent"), buttons: [...byId("controls").children] });
    run.names.forEach((name, agent) => this.picker.add(new Option(name, agent)));
    this.picker.addEventListener("change", () => choose(this.picker.value === "" ? null : +this.picker.value));
    for (const button of this.buttons) {
      button.addEventListener("click", async () => {
        write("refusal", (await order(button.value, run.names[this.agent])) ?? "");
      });
    }
  }

  draw(frame, agent) {
    if (agent !== this.agent) {
      this.agent = agent;
      this.picker.value = agent ?? "";
      write("refusal", "");
    }
    this.drawControls(agent);
    byId("evidence").hidden = agent === null || !frame;
    if (byId("evidence").hidden) {
      write("about", "");
      write("explanation", agent === null ? "Click an agent to see why it trusts each neighbor, or not." : "");
      return;
    }
    const hostile = frame.isMalicious(agent);
    write("about", this.describe(frame, agent));
    // An attacker judges no one, so show how it is judged.
    const [own, other] = hostile ? [this.run.neighbor, this.run.observer] : [this.run.observer, this.run.neighbor];
    const links = [...own.keys()].filter((link) => own[link] === agent && frame.trust[link] !== UNJUDGED);
    const rows = links.slice(0, MAX_ROWS).map((link) => this.row(frame, link, other[link]));
    const total = hostile || frame.isAbsent(agent) ? links.length : this.run.degrees[agent];
    const excerpt = rows.length < total ? ` Showing ${count(rows.length)} of ${count(total)} links.` : "";
    const subject = hostile ? "Each observer trusts this agent" : "It trusts a neighbor";
    write("explanation", `${subject} until the evidence passes the threshold, the mark on the bar.${excerpt}`);
    write("party", hostile ? "observer" : "neighbor");
    byId("evidence").tBodies[0].replaceChildren(...rows);
  }

  drawControls(agent) {
    const now = this.run.frames.at(-1);
    byId("controls").hidden = !this.order || agent === null;
    if (byId("controls").hidden) return;
    for (const button of this.buttons) {
      const pointless = { compromise: now?.isMalicious(agent), kill: now?.isAbsent(agent) }[button.value];
      button.disabled = Boolean(!now || this.run.summary || pointless);
    }
  }

  describe(frame, agent) {
    const { coordinates, dimensions } = this.run;
    const attacker = frame.roles[agent] & ATTACKING ? "Attacker, attacking" : "Attacker, behaving";
    if (frame.isAbsent(agent)) return "Absent in this round.";
    const value = Array.from({ length: coordinates }, (_, axis) => figure(frame.value(agent, axis), 5));
    if (dimensions > coordinates) value.push("…");
    const sent = dimensions > 1 ? `(${value.join(", ")})` : value[0];
    return `${frame.isMalicious(agent) ? attacker : "Honest"}. Sends ${sent}.`;
  }

  row(frame, link, agent) {
    const [evidence, threshold, score] = [frame.evidence[link], frame.threshold[link], frame.scores[link]];
    const bar = element("div", "");
    const filled = 0.5 + (evidence - threshold) / (2 * Math.abs(threshold) || 1);
    bar.style.width = `${100 * Math.max(0.03, Math.min(1, filled || 0))}%`;
    const shape = element("i", frame.isMalicious(agent) ? "diamond missed filled" : "dot trusted");
    const cells = [
      [shape, isolated(this.run.names[agent])],
      [score === NO_SCORE ? "–" : (score / 100).toFixed(2)],
      [element("div", "gauge", bar)],
      [`${figure(evidence)} / ${figure(threshold)}`],
    ];
    const row = element("tr", frame.standing(link), ...cells.map((content) => element("td", "", ...content)));
    row.title = STANDINGS[frame.standing(link)];
    // Not "click": a live run may replace the row between press and release.
    row.addEventListener("mousedown", () => this.choose(agent));
    return row;
  }
}
