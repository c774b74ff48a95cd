// A fleet as the views see it. views/fleet_feed.py writes the news.

const MAX_SAMPLES = 300;
const isExcluding = (link) => link.state === "excluded" || link.state === "banned";

class Fleet {
  robots = [];
  events = [];
  samples = [];
  series = [];

  get query() {
    return `serial=${this.samples.at(-1)?.serial ?? 0}`;
  }

  /** An outage takes two samples however long it is, and leaves the chart its series. */
  take({ samples, series, ...present }) {
    Object.assign(this, present, series.length ? { series } : {});
    const all = [...this.samples, ...samples.map((sample) => ({ ...sample, values: new Map(sample.values) }))];
    const isInsideOutage = (at) => [at - 1, at, at + 1].every((near) => all[near]?.values.size === 0);
    this.samples = all.filter((_, at) => !isInsideOutage(at)).slice(-MAX_SAMPLES);
  }
}

/** The robots in the shape of a run with one frame, for `NetworkView`. Only the links of members are drawn. */
class FleetPicture {
  observer = [];
  neighbor = [];
  links = [];

  constructor(robots) {
    this.robots = robots;
    this.names = robots.map((robot) => robot.name);
    const numbers = new Map(this.names.map((name, at) => [name, at]));
    robots.forEach((robot, at) => {
      for (const link of robot.standing === "member" ? robot.links : []) {
        this.observer.push(at);
        this.neighbor.push(numbers.get(link.name));
        this.links.push(link);
      }
    });
    this.trust = this.links.map(() => TRUSTED);
    this.roles = robots.map((robot) => (robot.standing === "excluded" ? MALICIOUS : 0));
    this.shape = JSON.stringify([this.names, this.observer, this.neighbor]);
  }

  isAbsent(robot) {
    return this.robots[robot].standing === "missing";
  }

  standing(link) {
    return linkTone(this.links[link]);
  }
}

function linkTone(link) {
  return link.state === "active" ? "trusted" : isExcluding(link) ? "missed" : "wronged";
}

/** Robots come and go, so the network is laid out anew whenever its shape changes. */
class FleetNetwork {
  constructor(fleet, choose) {
    Object.assign(this, { fleet, choose });
  }

  draw(chosen) {
    const picture = new FleetPicture(this.fleet.robots);
    if (picture.shape !== this.shape) {
      const { shape, names } = picture;
      byId("network").replaceWith(byId("network").cloneNode()); // Which drops the old view's listeners.
      this.view = names.length ? new NetworkView(picture, (robot) => this.choose(names[robot] ?? null)) : null;
      this.shape = shape;
    }
    const at = picture.names.indexOf(chosen);
    this.view?.draw(picture, at < 0 ? null : at);
    if (!this.view) for (const tone of ["trusted", "wronged", "missed"]) write(`count-${tone}`, "");
  }
}
