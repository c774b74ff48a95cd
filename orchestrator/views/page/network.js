// The network, with each link colored by whether its observer judges it rightly.

// In drawing order, so that mistakes lie on top.
const LINK_STYLES = {
  idle: { color: "excluded", width: 1, alpha: 0.35, dash: [2, 4] },
  excluded: { color: "excluded", width: 1, alpha: 0.55 },
  trusted: { color: "trusted", width: 2, alpha: 0.85 },
  wronged: { color: "wronged", width: 2.4, alpha: 1, dash: [5, 3] },
  missed: { color: "missed", width: 1.8, alpha: 0.85 },
};
const MAX_LABELS = 80;

class NetworkView {
  constructor(run, choose) {
    this.run = run;
    this.canvas = byId("network");
    this.layout = layOut(run);
    this.points = [];
    const code = (one, other) => one * run.names.length + other;
    const links = new Map(Array.from(run.observer, (observer, link) => [code(observer, run.neighbor[link]), link]));
    this.reverse = Array.from(run.observer, (observer, link) => links.get(code(run.neighbor[link], observer)));
    this.canvas.addEventListener("click", (event) => choose(this.agentAt(event)));
    this.canvas.addEventListener("mousemove", (event) => {
      const agent = this.agentAt(event);
      this.canvas.style.cursor = agent === null ? "" : "pointer";
      this.canvas.title = run.names[agent] ?? "";
    });
  }

  agentAt({ offsetX, offsetY }) {
    const gaps = this.points.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
    const least = Math.min(...gaps);
    return least <= 18 ? gaps.indexOf(least) : null;
  }

  draw(frame, chosen) {
    const { pen, width, height } = freshPen(this.canvas);
    const half = Math.max(Math.min(width, height) / 2 - 18, 1);
    const radius = Math.max(1.6, Math.min(12, (0.3 * half) / Math.sqrt(this.layout.length)));
    if (this.run.area) this.layout = placeInArea(this.run, frame);
    this.points = this.layout.map(([x, y]) => [width / 2 + half * x, height / 2 + half * y]);
    this.drawLinks(pen, frame, chosen);
    this.points.forEach((_, agent) => this.drawAgent(pen, frame, agent, radius));
    if (chosen === null) return;
    setStroke(pen, { color: "ink", width: 2 });
    pen.beginPath();
    pen.arc(...this.points[chosen], 1.3 * radius + 3, 0, 2 * Math.PI);
    pen.stroke();
  }

  drawLinks(pen, frame, chosen) {
    const { observer, neighbor } = this.run;
    const groups = Object.fromEntries(Object.keys(LINK_STYLES).map((standing) => [standing, []]));
    observer.forEach((_, link) => groups[frame?.standing(link) ?? "idle"].push(link));
    if (this.run.area) groups.idle = []; // Any two moving agents may meet, and these have not.
    const strokeLinks = (links) => {
      for (const link of links) {
        const [[x0, y0], [x1, y1]] = [this.points[observer[link]], this.points[neighbor[link]]];
        const reach = frame?.trust[this.reverse[link]] && frame.trust[link] ? 0.5 : 1;
        const isDrawnFromOtherEnd = frame?.trust[this.reverse[link]] && !frame.trust[link];
        if (!isDrawnFromOtherEnd) strokeLine(pen, x0, y0, x0 + reach * (x1 - x0), y0 + reach * (y1 - y0));
      }
    };
    for (const [standing, links] of Object.entries(groups)) {
      const style = LINK_STYLES[standing];
      const faintness = Math.min(1, Math.sqrt(200 / links.length)); // A crowd fades, and a few mistakes stand out.
      const width = observer.length > 1000 && links.length > 200 ? 1 : style.width;
      setStroke(pen, { ...style, width, alpha: style.alpha * faintness * (chosen === null ? 1 : 0.55) });
      strokeLinks(links);
      if (standing !== "idle") write(`count-${standing}`, frame ? count(links.length) : "");
    }
    for (const [standing, links] of Object.entries(groups)) {
      setStroke(pen, { ...LINK_STYLES[standing], width: LINK_STYLES[standing].width + 1, alpha: 1 });
      strokeLinks(links.filter((link) => observer[link] === chosen || neighbor[link] === chosen));
    }
  }

  drawAgent(pen, frame, agent, radius) {
    const [x, y] = this.points[agent];
    const name = this.run.names[agent];
    const role = frame ? frame.roles[agent] : this.run.malicious[agent];
    const absent = frame ? frame.isAbsent(agent) : this.run.missing.includes(name);
    const color = absent ? "excluded" : role & MALICIOUS ? "missed" : "trusted";
    const filled = !absent && role !== MALICIOUS;
    pen.beginPath();
    if (role & MALICIOUS) {
      for (const [dx, dy] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(x + 1.2 * radius * dx, y + 1.2 * radius * dy);
    } else {
      pen.arc(x, y, radius, 0, 2 * Math.PI);
    }
    pen.closePath();
    setStroke(pen, { color: filled ? "card" : color, width: Math.min(1.5, radius / 3) });
    pen.fillStyle = tone(filled ? color : "card");
    pen.fill();
    pen.stroke();
    if (this.points.length > MAX_LABELS || radius < 7) return;
    const letters = [...name];
    const fitsInside = letters.length <= 2;
    Object.assign(pen, { textAlign: "center", font: `600 ${fitsInside ? 0.95 * radius : 10}px system-ui, sans-serif` });
    pen.fillStyle = tone(fitsInside && filled ? "card" : "ink");
    const label = letters.length > 12 ? `…${letters.slice(-11).join("")}` : name;
    const margin = pen.measureText(label).width / 2;
    const left = Math.max(margin, Math.min(x, this.canvas.clientWidth - margin));
    pen.fillText(label, left, fitsInside ? y + 0.5 : y + (y > this.canvas.clientHeight - 30 ? -1 : 1) * (radius + 8));
  }
}
