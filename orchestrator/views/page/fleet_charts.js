// A fleet's last minutes: its members' values, and their spread.

const MAX_CURVES = 100;

class FleetCharts {
  /** What `Chart` takes for a run. Its rounds are seconds, up to 0 for now. */
  past = { frames: [], events: [], span: [0, 0] };

  constructor(fleet, redraw) {
    this.fleet = fleet;
    [this.values, this.distances] = ["values", "distances"].map((id) => new Chart(id, this.past, () => {}));
    this.coordinate = byId("coordinate");
    this.coordinate.addEventListener("change", redraw);
  }

  draw(chosen) {
    const { samples } = this.fleet;
    const frames = samples.map((sample) => ({ ...sample, round: sample.time - samples.at(-1).time }));
    Object.assign(this.past, { frames, span: [-30 * Math.max(1, Math.ceil(frames[0]?.round / -30) || 0), 0] });
    this.drawValues(frames, chosen);
    this.drawSpread(frames);
  }

  drawValues(frames, chosen) {
    const { series } = this.fleet;
    const labels = JSON.stringify(series.map(({ label }) => label));
    if (labels !== this.labels) this.coordinate.replaceChildren(...series.map(({ label }, at) => new Option(label, at)));
    this.labels = labels;
    this.coordinate.hidden = series.length < 2;
    const { value: middle, tolerance, turn } = series[this.coordinate.value] ?? {};
    // An angle is drawn on the turn that is nearest to the fleet's, so that 359 degrees lie beside 1.
    const unwound = (value) => (turn ? value - turn * Math.round((value - middle) / turn) : value);
    const curve = (name) => (frame) => unwound(frame.values.get(name)?.[this.coordinate.value] ?? NaN);
    const newestFirst = frames.flatMap((frame) => [...frame.values.keys()]).reverse();
    const curves = [...new Set(newestFirst)].slice(0, MAX_CURVES).map(curve);
    const heights = curves.flatMap((each) => frames.map(each)).filter(Number.isFinite);
    const [low, high] = heights.length ? [Math.min(...heights), Math.max(...heights)] : [0, 1];
    // Differences within the tolerance should look small.
    const margin = Math.max((high - low) / 20, 5 * tolerance || 0, 1e-6 * Math.max(-low, high, 1e-3));
    this.values.draw(null, {
      low: low - margin,
      high: high + margin,
      label: (value) => figure(value, 10),
      lines: [
        { color: "trusted", alpha: 0.6, curves },
        { color: "trusted", width: 2.5, curves: [curve(chosen)] },
      ],
    });
  }

  drawSpread(frames) {
    const { spread, tolerance } = this.fleet;
    const floor = Math.max(1e-6 * tolerance || 0, 1e-17); // A log scale has no place for an exact 0.
    const power = (distance) => Math.log10(Math.max(distance ?? NaN, floor));
    const powers = [tolerance, ...frames.map((frame) => frame.spread)].map(power).filter(Number.isFinite);
    this.distances.draw(null, {
      low: powers.length ? Math.floor(Math.min(...powers) - 0.01) : -1,
      high: powers.length ? Math.ceil(Math.max(...powers)) : 0,
      smallestStep: 1,
      label: (exponent) => figure(10 ** exponent),
      lines: [
        { color: "spread", dash: [1, 3], curves: [() => power(tolerance)] },
        { color: "spread", width: 2, curves: [(frame) => power(frame.spread)] },
      ],
    });
    write("spread", figure(spread ?? NaN));
  }
}
