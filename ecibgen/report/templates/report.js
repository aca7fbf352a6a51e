"use strict";

const DETAIL_FROM = 120; // screen pixels across a frame, from which its own picture is fetched
const FILLED = ["clouds", "collars", "gaps"];

function showMap(element) {
  const canvas = element.querySelector("canvas");
  const form = element.querySelector("form");
  const { frames, drawing } = JSON.parse(element.querySelector("script").textContent);
  const context = canvas.getContext("2d");
  const colours = getComputedStyle(element);
  const paths = { frames: new Path2D() };
  for (const [x, y] of drawing.frames) paths.frames.rect(x, y, 1, 1);
  for (const [name, outline] of Object.entries(drawing.layers)) paths[name] = new Path2D(outline);
  const images = new Map();
  let view, chosen = -1, waiting = false, drag = null;

  function redraw() {
    if (!waiting) requestAnimationFrame(() => { waiting = false; draw(); });
    waiting = true;
  }

  function paint(url, x, y, width, height) {
    const left = view.x + x * view.scale, top = view.y + y * view.scale;
    const right = left + width * view.scale, bottom = top + height * view.scale;
    if (right < 0 || bottom < 0 || left > canvas.clientWidth || top > canvas.clientHeight) return;
    if (!images.has(url)) images.set(url, Object.assign(new Image(), { onload: redraw, src: url }));
    // Whole pixels, or a hairline would show between neighbours and pass for a seam.
    const [l, t, r, b] = [left, top, right, bottom].map((edge) => Math.round(edge * devicePixelRatio));
    if (images.get(url).naturalWidth) context.drawImage(images.get(url), l, t, r - l, b - t);
  }

  function draw() {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    context.imageSmoothingQuality = "medium";
    for (const sheet of drawing.sheets) paint(sheet.url, ...sheet.box);
    if (view.scale > DETAIL_FROM) {
      for (const [x, y, url] of drawing.frames) if (url) paint(url, x, y, 1, 1);
    }
    context.scale(devicePixelRatio, devicePixelRatio);
    context.transform(view.scale, 0, 0, view.scale, view.x, view.y);
    for (const [name, path] of Object.entries(paths)) {
      if (!form.elements[name].checked) continue;
      context.strokeStyle = context.fillStyle = colours.getPropertyValue(`--${name}`);
      context.lineWidth = name === "frames" ? Math.min(1 / view.scale, 0.04) : 1.2 / view.scale;
      context.stroke(path);
      context.globalAlpha = 0.3;
      if (FILLED.includes(name)) context.fill(path, "evenodd");
      context.globalAlpha = 1;
    }
    if (chosen >= 0) {
      context.strokeStyle = "white";
      context.lineWidth = 3 / view.scale;
      context.strokeRect(...drawing.frames[chosen].slice(0, 2), 1, 1);
    }
  }

  function fit() {
    const [left, top, right, bottom] = drawing.imagery;
    const scale = 0.94 * Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (bottom - top));
    const x = (canvas.clientWidth - (left + right) * scale) / 2;
    view = { scale, x, y: (canvas.clientHeight - (top + bottom) * scale) / 2 };
    draw();
  }

  function zoom(factor, x, y) {
    const scale = Math.min(Math.max(view.scale * factor, 0.05), 9216);
    view = { scale, x: x - ((x - view.x) * scale) / view.scale, y: y - ((y - view.y) * scale) / view.scale };
    redraw();
  }

  function choose(event) {
    const x = (event.offsetX - view.x) / view.scale, y = (event.offsetY - view.y) / view.scale;
    chosen = drawing.frames.findIndex(([left, top]) => x >= left && x < left + 1 && y >= top && y < top + 1);
    const frame = frames[chosen];
    const accuracy = frame?.accuracy ? `CE90 up to ${frame.accuracy} m` : "";
    form.querySelector("output").textContent =
      frame ? [frame.name, accuracy, "", ...frame.scenes].join("\n") : "No frame is there.";
    redraw();
  }

  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
  };
  canvas.onkeydown = (event) => {
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (factor) zoom(factor, canvas.clientWidth / 2, canvas.clientHeight / 2);
  };
  canvas.onpointerdown = (event) => {
    drag = { x: event.clientX, y: event.clientY, from: view };
    if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!drag) return;
    view = { ...view, x: drag.from.x + event.clientX - drag.x, y: drag.from.y + event.clientY - drag.y };
    redraw();
  };
  canvas.onpointerup = (event) => {
    if (drag && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < 4) choose(event);
    drag = null;
  };
  form.onchange = redraw;
  form.querySelector("button").onclick = fit;
  addEventListener("resize", redraw);
  fit();
}

// A job may have hundreds of volumes, so all but the first few maps wait until they are near the screen.
const observer = new IntersectionObserver((entries) => {
  for (const entry of entries.filter((entry) => entry.isIntersecting)) {
    observer.unobserve(entry.target);
    showMap(entry.target);
  }
}, { rootMargin: "600px" });
document.querySelectorAll(".map").forEach((element, index) => index < 4 ? showMap(element) : observer.observe(element));
