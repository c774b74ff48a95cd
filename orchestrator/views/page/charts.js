// The three charts: values, distances and misclassification.

const MAX_HONEST_CURVES = 100;
const MAX_ATTACKER_CURVES = 12;

class Charts {
  constructor(run, seek, redraw) {
    this.run = run;
    [this.values, this.distances, this.errors] = ["values", "distances", "errors"].map((id) => new Chart(id, run, seek));
    this.coordinate = byId("coordinate");
    for (let axis = 0; axis < run.coordinates; axis++) this.coordinate.add(new Option(`coordinate ${axis}`, axis));
    this.coordinate.hidden = run.coordinates === 1;
    this.coordinate.addEventListener("change", redraw);
  }

  draw(frame, chosen) {
    this.drawValues(frame, chosen, +this.coordinate.value);
    this.drawDistances(frame);
    this.drawErrors(frame);
  }

  drawValues(shown, chosen, axis) {
    const { names, malicious, frames, range: [low, high] } = this.run;
    const agents = names.map((_, agent) => agent);
    const sample = (all, most) => all.filter((_, at) => at % Math.ceil(all.length / most) === 0);
    const honest = sample(agents.filter((agent) => !malicious[agent]), MAX_HONEST_CURVES);
    const attackers = sample(agents.filter((agent) => malicious[agent]), MAX_ATTACKER_CURVES);
    const turned = agents.filter((agent) => !malicious[agent] && frames.at(-1)?.isMalicious(agent));
    const curves = (members, hostile) =>
      members.map((agent) => (frame) => (frame.isMalicious(agent) === hostile ? frame.value(agent, axis) : NaN));
    this.values.draw(shown, {
      low, high,
      label: (value) => figure(value, 10),
      lines: [
        { color: "missed", alpha: 0.25, curves: curves([...attackers, ...sample(turned, MAX_ATTACKER_CURVES)], true) },
        { color: "trusted", alpha: 0.6, curves: curves(honest, false) },
        { color: "ink", width: 1.5, dash: [5, 4], curves: [(frame) => frame.nominal[axis]] },
        ...(chosen === null ? [] : [
          { color: "trusted", width: 2.5, curves: curves([chosen], false) },
          { color: "missed", width: 2.5, curves: curves([chosen], true) },
        ]),
      ],
    });
    write("nominal", shown ? figure(shown.nominal[axis], 5) : "");
  }

  drawDistances(shown) {
    const { frames, tolerance, range } = this.run;
    const floor = (range[1] - range[0]) * 1e-17; // A log scale has no place for an exact 0.
    const power = (distance) => Math.log10(Math.max(distance, floor));
    const powers = [tolerance, ...frames].flatMap((each) => [power(each.spread), power(each.deviation)]);
    const finite = powers.filter(Number.isFinite);
    this.distances.draw(shown, {
      low: Math.floor(Math.min(...finite) - 0.01),
      high: Math.ceil(Math.max(...finite)),
      smallestStep: 1,
      label: (exponent) => figure(10 ** exponent),
      lines: ["spread", "deviation"].flatMap((key) => [
        { color: key, dash: [1, 3], curves: [() => power(tolerance[key])] },
        { color: key, width: 2, dash: key === "spread" ? [] : [6, 3], curves: [(frame) => power(frame[key])] },
      ]),
    });
    for (const key of ["spread", "deviation"]) write(key, shown ? figure(shown[key]) : "");
  }

  drawErrors(shown) {
    const shares = this.run.frames.flatMap((frame) => [frame.falseExclusion, frame.missedDetection]);
    this.errors.draw(shown, {
      low: 0,
      high: Math.max(0.1, ...shares),
      label: percent,
      lines: [
        { color: "missed", width: 2, curves: [(frame) => frame.missedDetection] },
        { color: "wronged", width: 2, dash: [6, 3], curves: [(frame) => frame.falseExclusion] },
      ],
    });
    for (const key of ["falseExclusion", "missedDetection"]) write(key, shown ? percent(shown[key]) : "");
  }
}
