// The page: which round and which agent are on show, and the text around the views.

const PLAY_MILLISECONDS = 60;

class Page {
  /** The frame on show; null follows the newest. */
  position = null;
  chosen = null;
  player = null;
  redrawing = false;

  constructor(data) {
    this.meanings = data.meanings;
    this.run = new Run(data.header);
    this.feed = data.token && new Feed(data.token);
    const choose = (agent) => this.change({ chosen: agent });
    this.views = [
      new NetworkView(this.run, choose),
      new Charts(this.run, (round) => this.seek(round), () => this.change()),
      new Inspector(this.run, choose, this.feed && this.feed.order.bind(this.feed)),
    ];
    document.title = `${data.title} · trustmesh`;
    byId("slider").addEventListener("input", ({ target }) => this.stopAt(+target.value));
    byId("follow").addEventListener("click", () => this.stopAt(null));
    byId("play").addEventListener("click", () => (this.isMoving ? this.hold() : this.play()));
    new ResizeObserver(() => this.change()).observe(byId("network"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.change());
    if (this.feed) this.feed.follow(this.run, () => this.change());
    else this.run.take(data);
  }

  get index() {
    return Math.min(this.position ?? Infinity, this.run.frames.length - 1);
  }

  get isMoving() {
    return this.player !== null || (this.position === null && !this.run.summary);
  }

  change(state) {
    Object.assign(this, state);
    if (!this.redrawing) requestAnimationFrame(() => this.draw());
    this.redrawing = true;
  }

  stopAt(position) {
    clearInterval(this.player);
    this.change({ position, player: null });
  }

  /** On a frame that is there to stay, since a newer round may replace the last one. */
  hold() {
    this.stopAt(Math.min(this.index, this.run.kept - 1));
  }

  seek(round) {
    const gaps = this.run.frames.map((frame) => Math.abs(frame.round - round));
    if (gaps.length) this.stopAt(gaps.indexOf(Math.min(...gaps)));
  }

  play() {
    const atEnd = () => this.index >= this.run.frames.length - 1;
    const step = () => (atEnd() ? this.stopAt(null) : this.change({ position: this.index + 1 }));
    this.change({ position: atEnd() && this.run.summary ? 0 : this.index, player: setInterval(step, PLAY_MILLISECONDS) });
  }

  draw() {
    const { frames, rounds, summary } = this.run;
    const frame = frames[this.index];
    this.redrawing = false;
    this.drawHeader();
    this.drawEvents();
    Object.assign(byId("slider"), { max: frames.length - 1, value: this.index, disabled: !frame });
    byId("play").disabled = !frame;
    byId("follow").hidden = this.position === null || Boolean(summary);
    write("play", this.isMoving ? "Hold" : "Play");
    write("round", frame ? `round ${count(frame.round)} of ${count(rounds - 1)}` : "no finished round");
    for (const view of this.views) view.draw(frame, this.chosen);
  }

  drawHeader() {
    const { total, protocol, attack, seed, names, observer, summary } = this.run;
    const facts = [`${count(total.agents)} agents`, `${count(total.links)} links`, protocol, `attack: ${attack}`];
    write("scenario", [...facts, `seed ${seed}`].join(" · "));
    const [state, meaning] = this.status();
    byId("verdict").dataset.state = state;
    write("verdict", state);
    write("meaning", meaning);
    const notices = [];
    if (summary?.runs > 1) {
      const verdicts = Object.entries(summary.run_verdicts).map(([verdict, runs]) => `, ${count(runs)} ${verdict}`);
      notices.push(`The verdict is on ${count(summary.runs)} runs${verdicts.join("")}. The views show run 0.`);
    }
    if (names.length < total.agents || observer.length < total.watched) {
      notices.push(
        `The network shows ${count(names.length)} of ${count(total.agents)} agents and ${count(observer.length)} of ` +
          `${count(total.watched)} judgments. Distances and rates cover them all.`,
      );
    }
    write("notice", notices.join(" "));
  }

  status() {
    const { summary, error, frames, missing } = this.run;
    if (summary) {
      const settled = summary.settled_round;
      const sorted = settled === null || !summary.rounds ? "" : ` All links are right from round ${count(settled)}.`;
      return [summary.verdict, error ?? this.meanings[summary.verdict] + (summary.runs > 1 ? "" : sorted)];
    }
    if (!this.feed.connected) return ["disconnected", "The run has stopped answering. Its folder holds the results."];
    if (frames.length) return ["running", ""];
    const shown = missing.slice(0, 6).map((name) => `\u2068${name}\u2069`).join(", ");
    const others = missing.length > 6 ? ` and ${count(missing.length - 6)} more` : "";
    return ["starting", shown && `Waiting for ${shown}${others}.`];
  }

  drawEvents() {
    const list = byId("events");
    for (const [round, event, agent, detail] of this.run.events.slice(list.children.length)) {
      const when = element("span", "muted", `round ${count(round)}`);
      const item = element("li", "", when, element("b", "", event), isolated(agent), isolated(detail, "muted"));
      item.addEventListener("click", () => this.seek(round));
      list.prepend(item);
    }
  }
}

new Page(JSON.parse(byId("data").textContent));
