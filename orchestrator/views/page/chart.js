// A line chart over rounds, with the events and the round on show marked.

/** About `wanted` round numbers from `low` to `high`. */
function ticks(low, high, wanted, smallestStep = 0) {
  const rough = Math.max((high - low) / Math.max(wanted, 1), smallestStep);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, at) => (first + at) * step);
}

class Chart {
  constructor(id, run, seek) {
    this.canvas = byId(id);
    this.run = run;
    this.canvas.addEventListener("click", ({ offsetX }) => seek(this.roundAt(offsetX)));
  }

  /** Each of `lines` has a style, and curves that map a frame to a height; NaN leaves a gap. */
  draw(shown, { low, high, label, smallestStep, lines }) {
    const { pen, width, height } = freshPen(this.canvas);
    const { frames, events, rounds, summary, span } = this.run;
    const reached = frames.at(-1)?.round ?? 0;
    // A live axis grows in steps, so that the curves hold still.
    const grown = Math.max(1, summary ? reached : Math.min(rounds - 1, 50 * 2 ** Math.ceil(Math.log2(1 + reached / 50))));
    const [first, last] = span ?? [0, grown];
    const levels = ticks(low, high, height / 28, smallestStep);
    const left = Math.max(38, ...levels.map((level) => pen.measureText(label(level)).width + 8));
    const [right, top, bottom] = [width - 12, 8, height - 18];
    const x = (round) => left + ((right - left) * (round - first)) / (last - first);
    const y = (value) => bottom - (bottom - top) * Math.max(-1, Math.min(2, (value - low) / (high - low)));
    this.roundAt = (offset) => first + ((last - first) * (offset - left)) / (right - left);

    setStroke(pen, { color: "grid" });
    Object.assign(pen, { fillStyle: tone("muted"), textAlign: "right" });
    for (const level of levels) {
      strokeLine(pen, left, y(level), right, y(level));
      pen.fillText(label(level), left - 6, y(level));
    }
    pen.textAlign = "center";
    for (const round of ticks(first, last, width / 70, 1)) pen.fillText(count(Math.abs(round)), x(round), height - 6);

    pen.beginPath();
    pen.rect(left - 2, top - 3, right - left + 4, bottom - top + 6);
    pen.clip();
    setStroke(pen, { color: "muted", dash: [2, 3] });
    for (const round of new Set(events.map(([round]) => round))) strokeLine(pen, x(round), top, x(round), bottom);
    for (const { curves, ...style } of lines) {
      setStroke(pen, style);
      for (const curve of curves) this.trace(pen, frames.map((frame) => [x(frame.round), y(curve(frame))]));
    }
    setStroke(pen, { color: "ink", alpha: 0.6 });
    if (shown) strokeLine(pen, x(shown.round), top - 3, x(shown.round), bottom + 3);
  }

  trace(pen, points) {
    pen.beginPath();
    let joined = false;
    for (const [x, y] of points) {
      if (joined) {
        pen.lineTo(x, y);
      } else {
        pen.moveTo(x - 1, y); // A stub, so that a lone point shows.
        pen.lineTo(x + 1, y);
      }
      joined = !Number.isNaN(y);
    }
    pen.stroke();
  }
}
