// What the network and the charts share: sharp pixels, and the style sheet's colors.

const tone = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Clear a canvas, and return a pen that measures in CSS pixels. */
function freshPen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height };
}

function setStroke(pen, { color, width = 1, dash = [], alpha = 1 }) {
  Object.assign(pen, { strokeStyle: tone(color), lineWidth: width, globalAlpha: alpha });
  pen.setLineDash(dash);
}

function strokeLine(pen, x0, y0, x1, y1) {
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}
