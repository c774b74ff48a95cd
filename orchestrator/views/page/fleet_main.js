// The page for a fleet: which robot is on show, and the text around the views.

class FleetPage {
  /** A name, since numbers change as robots come and go. */
  chosen = null;
  fleet = new Fleet();

  constructor({ title, token }) {
    const redraw = () => this.draw();
    const choose = (name) => {
      this.chosen = name;
      redraw();
    };
    this.title = title;
    this.feed = new Feed(token);
    this.views = [new FleetNetwork(this.fleet, choose), new FleetCharts(this.fleet, redraw), new RobotTables(this.fleet, choose)];
    new ResizeObserver(redraw).observe(byId("map"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    this.feed.watch(this.fleet, redraw);
  }

  draw() {
    this.drawHeader();
    this.drawEvents();
    for (const view of this.views) view.draw(this.chosen);
  }

  drawHeader() {
    const { verdict = "unknown", summary = "", total = 0, robots, values = [] } = this.fleet;
    const [state, meaning] = this.feed.connected
      ? [verdict, summary]
      : ["disconnected", "trustmesh status has stopped answering. What you see is old."];
    document.title = `${state} · ${this.title} · trustmesh`;
    byId("verdict").dataset.state = state;
    write("verdict", state);
    write("meaning", meaning);
    const agreed = values.map(({ name, value }) => ` · ${name} ${point(value, 7)}`);
    write("scenario", `${this.title} · ${count(total)} robots${agreed.join("")}`);
    const excerpt = `The page shows ${count(robots.length)} of ${count(total)} robots. The verdict covers them all.`;
    write("notice", robots.length < total ? excerpt : "");
  }

  drawEvents() {
    const { events } = this.fleet;
    if (String(events.at(-1)) === this.lastEvent) return;
    this.lastEvent = String(events.at(-1));
    const items = events.map(([time, event, robot, detail]) => {
      const when = element("span", "muted", new Date(1000 * time).toLocaleString("sv")); // As in 2031-05-17 14:03:59.
      return element("li", "", when, element("b", "", event), isolated(robot), isolated(detail, "muted"));
    });
    byId("events").replaceChildren(...items.reverse());
  }
}

new FleetPage(JSON.parse(byId("data").textContent));
