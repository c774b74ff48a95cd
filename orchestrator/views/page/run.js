// A run as the views see it. results/replay.py writes the header and the frames.

const [MALICIOUS, ATTACKING] = [1, 2];
const [UNJUDGED, TRUSTED] = [0, 1];
const NO_SCORE = 255;

function unpack(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return new Type(bytes.buffer);
}

class Frame {
  constructor(packed, run) {
    this.run = run;
    this.round = packed.round;
    [this.falseExclusion, this.missedDetection, this.spread, this.deviation] = unpack(packed.metrics, Float64Array);
    for (const key of ["nominal", "values"]) this[key] = unpack(packed[key], Float64Array);
    for (const key of ["evidence", "threshold"]) this[key] = unpack(packed[key], Float32Array);
    for (const key of ["roles", "trust", "scores"]) this[key] = unpack(packed[key], Uint8Array);
    this.positions = packed.positions && unpack(packed.positions, Float32Array);
  }

  value(agent, coordinate) {
    return this.values[agent * this.run.coordinates + coordinate];
  }

  isAbsent(agent) {
    return Number.isNaN(this.value(agent, 0));
  }

  isMalicious(agent) {
    return Boolean(this.roles[agent] & MALICIOUS);
  }

  /** Rightly "trusted" or "excluded", "wronged", "missed", or "idle" if the link counts toward no metric. */
  standing(link) {
    const neighbor = this.run.neighbor[link];
    if (this.trust[link] === UNJUDGED) return "idle";
    const trusted = this.trust[link] === TRUSTED;
    if (this.isMalicious(neighbor)) return trusted ? "missed" : "excluded";
    if (this.isAbsent(neighbor)) return "idle";
    return trusted ? "trusted" : "wronged";
  }
}

class Run {
  frames = [];
  events = [];
  missing = [];
  summary = null;
  error = null;
  /** How many frames are there to stay. One more may follow them, until a newer round replaces it. */
  kept = 0;

  constructor(header) {
    Object.assign(this, header);
    this.malicious = unpack(header.malicious, Uint8Array);
    for (const key of ["degrees", "observer", "neighbor"]) this[key] = unpack(header[key], Uint32Array);
    this.positions = header.positions && unpack(header.positions, Float64Array);
  }

  take({ frames, latest, events, missing = [], summary, error, more }) {
    this.frames.length = this.kept;
    this.kept = this.frames.push(...frames.map((packed) => new Frame(packed, this)));
    if (latest) this.frames.push(new Frame(latest, this));
    this.events.push(...events);
    if (!more) Object.assign(this, { missing, summary, error });
  }
}
