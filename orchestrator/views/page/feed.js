// The dashboard's line to views/server.py. The page asks for news when it is ready for more.

const POLL_MILLISECONDS = 200;
const pause = (polls) => new Promise((wake) => setTimeout(wake, polls * POLL_MILLISECONDS));

class Feed {
  connected = true;

  constructor(token) {
    this.headers = { "X-Trustmesh-Token": token };
  }

  async follow(run, changed) {
    let previous;
    while (!run.summary) {
      const reply = await this.ask(`frames=${run.kept}&events=${run.events.length}`);
      const news = JSON.parse(reply);
      this.connected = Boolean(news);
      // Drawing takes processor time that a run on the same machine could use.
      if (reply !== previous) {
        if (news) run.take(news);
        changed();
      }
      previous = news?.events.length ? undefined : reply; // The same event may well happen twice.
      if (!news?.more) await pause(news ? 1 : 10);
    }
  }

  /** A fleet has no end, and news once a second. */
  async watch(fleet, changed) {
    for (;;) {
      const news = JSON.parse(await this.ask(fleet.query));
      this.connected = Boolean(news);
      if (news) fleet.take(news);
      changed();
      await pause(5);
    }
  }

  async ask(query) {
    try {
      const reply = await fetch(`news?${query}`, { headers: this.headers });
      if (reply.status === 403) location.reload(); // Another run has taken over the port.
      return reply.ok ? await reply.text() : null;
    } catch {
      return null;
    }
  }

  async order(action, agent) {
    try {
      const body = JSON.stringify({ action, agent });
      const reply = await fetch("events", { method: "POST", headers: this.headers, body });
      return reply.ok ? (await reply.json()).error : await reply.text();
    } catch {
      return "The run does not answer.";
    }
  }
}
