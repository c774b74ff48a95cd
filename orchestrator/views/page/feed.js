// The dashboard's line to views/server.py. The page asks for news when it is ready for more.

const POLL_MILLISECONDS = 200;

class Feed {
  connected = true;

  constructor(token) {
    this.headers = { "X-Trustmesh-Token": token };
  }

  async follow(run, changed) {
    let previous;
    while (!run.summary) {
      const reply = await this.ask(run);
      const news = JSON.parse(reply);
      this.connected = Boolean(news);
      // Drawing takes processor time that a run on the same machine could use.
      if (reply !== previous) {
        if (news) run.take(news);
        changed();
      }
      previous = news?.events.length ? undefined : reply; // The same event may well happen twice.
      if (!news?.more) await new Promise((wake) => setTimeout(wake, (news ? 1 : 10) * POLL_MILLISECONDS));
    }
  }

  async ask(run) {
    try {
      const reply = await fetch(`news?frames=${run.kept}&events=${run.events.length}`, { headers: this.headers });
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
