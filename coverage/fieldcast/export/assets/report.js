"use strict";
// The report's map. Names reach the page only through textContent and the canvas.
(async () => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const columns = Math.ceil(data.width / data.step);
  const rows = Math.ceil(data.height / data.step);
  const stretch = data.pixelM[1] / data.pixelM[0]; // pixels in degrees are not square
  const INK = "#1d2530";
  const MOST_LEGEND_ROWS = 12;
  const canvas = byId("map");
  const pen = canvas.getContext("2d");
  const picture = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  // The grid position at the middle of the canvas, and screen pixels per grid pixel.
  const view = { col: 0, row: 0, zoom: 1, width: 0, height: 0, moved: false };

  // The reverse of `_packed` in report.py.
  async function unpack(text) {
    const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const codes = new Uint16Array(columns * rows);
    for (let i = 0, code = 0; i < codes.length; i++) {
      const folded = bytes[i] | (bytes[i + codes.length] << 8);
      code += (folded >> 1) ^ -(folded & 1);
      codes[i] = code;
    }
    return codes;
  }

  function add(parent, tag, text = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  }

  const rgb = (colour) => [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16));

  function showLayer(layer) {
    const colours = new Array(65536);
    layer.shades.forEach(([low, colour], i) =>
      colours.fill(rgb(colour ?? "#ffffff"), low, layer.shades[i + 1]?.[0]));
    const sea = rgb(data.seaColour);
    const blanks = [null, rgb("#ffffff"), rgb(data.outsideColour)]; // by the code in `outside`
    const image = new ImageData(columns, rows);
    for (let i = 0; i < hillshade.length; i++) {
      const colour = blanks[outside[i]] ?? colours[layer.codes[i]];
      const light = Math.min(0.45 + hillshade[i] / 360, 1);
      for (let k = 0; k < 3; k++) {
        image.data[4 * i + k] = hillshade[i]
          ? colour[k] * light
          : ((0.6 * colour[k] + 0.4 * 255) * sea[k]) / 255;
      }
      image.data[4 * i + 3] = 255;
    }
    picture.getContext("2d").putImageData(image, 0, 0);

    const legend = byId("legend");
    const shades = layer.unit ? [...layer.shades].reverse() : layer.shades;
    legend.replaceChildren();
    for (const [, colour, label] of shades.slice(0, MOST_LEGEND_ROWS)) {
      const item = add(legend, "li");
      add(item, "i").style.background = colour ?? "#f2f2f2";
      add(item, "span", label);
    }
    if (shades.length > MOST_LEGEND_ROWS) {
      add(legend, "li", `and ${shades.length - MOST_LEGEND_ROWS} more`);
    }
    if (outside.includes(2)) {
      const item = add(legend, "li");
      add(item, "i").style.background = data.outsideColour;
      add(item, "span", "not computed");
    }
    for (const { label, colour, width } of data.lines) {
      const item = add(legend, "li");
      Object.assign(add(item, "i").style, { background: colour, height: `${width + 1}px`, border: 0 });
      add(item, "span", label);
    }
    add(legend, "li", "△ wanted transmitter, ◆ interferer").className = "note";
    byId("layer-note").textContent = layer.note;
    draw();
  }

  const toScreen = (col, row) => [
    view.width / 2 + (col - view.col) * view.zoom,
    view.height / 2 + (row - view.row) * view.zoom * stretch,
  ];
  const toGrid = (x, y) => [
    view.col + (x - view.width / 2) / view.zoom,
    view.row + (y - view.height / 2) / view.zoom / stretch,
  ];
  const wholeZoom = () => Math.min(view.width / data.width, view.height / data.height / stretch);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

  function draw() {
    pen.setTransform(canvas.width / view.width, 0, 0, canvas.height / view.height, 0, 0);
    pen.fillStyle = "#f6f7f9";
    pen.fillRect(0, 0, view.width, view.height);
    pen.imageSmoothingEnabled = view.zoom * data.step < 3;
    pen.imageSmoothingQuality = "high";
    pen.drawImage(
      picture, 0, 0, data.width / data.step, data.height / data.step,
      ...toScreen(0, 0), data.width * view.zoom, data.height * view.zoom * stretch);
    pen.font = "12px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.lineJoin = "round";
    drawLines();
    drawSites();
    drawScale();
    write(data.remark, 14, view.height - 48);
  }

  function write(text, x, y) {
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, fillStyle: INK });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  function drawLines() {
    for (const { colour, width, paths } of data.lines) {
      pen.beginPath();
      for (const path of paths) {
        pen.moveTo(...toScreen(path[0], path[1]));
        for (let i = 2; i < path.length; i += 2) pen.lineTo(...toScreen(path[i], path[i + 1]));
      }
      Object.assign(pen, { strokeStyle: colour, lineWidth: width });
      pen.stroke();
    }
  }

  function drawSites() {
    const visible = data.sites
      .map(([name, wanted, col, row]) => [name, wanted, ...toScreen(col, row)])
      .filter(([, , x, y]) => x >= 0 && y >= 0 && x <= view.width && y <= view.height);
    const size = visible.length > 100 ? 3.5 : 6.5;
    for (const [, wanted, x, y] of [...visible].reverse()) {
      const corners = wanted ? [[0, -1.1], [1, 0.8], [-1, 0.8]] : [[0, -1], [1, 0], [0, 1], [-1, 0]];
      pen.beginPath();
      for (const [dx, dy] of corners) pen.lineTo(x + size * dx, y + size * dy);
      pen.closePath();
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.2, fillStyle: data.siteColours[+wanted] });
      pen.fill();
      pen.stroke();
    }
    const taken = [];
    for (const [name, , x, y] of visible.slice(0, 60)) {
      const width = pen.measureText(name).width;
      const left = x + 10 + width < view.width ? x + 10 : x - 10 - width;
      if (!taken.some(([l, r, at]) => left < r && left + width > l && Math.abs(y - at) < 15)) {
        taken.push([left, left + width, y]);
        write(name, left, y);
      }
    }
  }

  function drawScale() {
    const metresPerPixel = data.pixelM[0] / view.zoom;
    const power = 10 ** Math.floor(Math.log10(140 * metresPerPixel));
    const metres = [5, 2, 1].map((n) => n * power).find((m) => m <= 140 * metresPerPixel);
    const y = view.height - 16;
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2, fillStyle: INK });
    pen.strokeRect(14, y, metres / metresPerPixel, 3);
    pen.fillRect(14, y, metres / metresPerPixel, 3);
    write(metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`, 14, y - 10);
  }

  function showAll() {
    Object.assign(view, { col: data.width / 2, row: data.height / 2, zoom: wholeZoom(), moved: false });
    draw();
  }

  function pan(dx, dy) {
    view.col = clamp(view.col - dx / view.zoom, 0, data.width);
    view.row = clamp(view.row - dy / view.zoom / stretch, 0, data.height);
    view.moved = true;
    draw();
  }

  function zoom(factor, x = view.width / 2, y = view.height / 2) {
    const fixed = toGrid(x, y);
    const closest = Math.max(40 / data.step, 4 * wholeZoom());
    view.zoom = clamp(view.zoom * factor, wholeZoom() / 3, closest);
    const [newX, newY] = toScreen(...fixed);
    pan(x - newX, y - newY);
  }

  function resize() {
    // On paper the canvas is scaled as it is.
    if (!canvas.clientWidth || matchMedia("print").matches) return;
    const density = Math.max(devicePixelRatio, 2);
    Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight });
    Object.assign(canvas, { width: view.width * density, height: view.height * density });
    if (view.moved) draw();
    else showAll();
  }

  function interpolate(lattice, col, row) {
    const cells = lattice.length - 1;
    const [u, v] = [(col / data.width) * cells, (row / data.height) * cells];
    const [i, j] = [Math.floor(u), Math.floor(v)];
    const along = (line) => line[i] + (line[i + 1] - line[i]) * (u - i);
    return along(lattice[j]) + (along(lattice[j + 1]) - along(lattice[j])) * (v - j);
  }

  function readOut(x, y) {
    const [col, row] = toGrid(x, y);
    const inside = col >= 0 && row >= 0 && col < data.width && row < data.height;
    const at = Math.floor(row / data.step) * columns + Math.floor(col / data.step);
    const degrees = (value, letters) => `${Math.abs(value).toFixed(4)}°${letters[+(value < 0)]}`;
    const list = byId("readout");
    list.replaceChildren();
    add(list, "dt", "Latitude");
    add(list, "dd", inside ? degrees(interpolate(data.lat, col, row), "NS") : "–");
    add(list, "dt", "Longitude");
    add(list, "dd", inside ? degrees(((interpolate(data.lon, col, row) + 900) % 360) - 180, "EW") : "–");
    for (const layer of data.layers) {
      const code = layer.codes[at];
      const value = () => layer.unit
        ? `${((code - data.zeroCode) / 10).toFixed(1)} ${layer.unit}`
        : layer.shades[code][2];
      add(list, "dt", layer.title);
      add(list, "dd", inside ? (outside[at] ? "not computed" : value()) : "–").dataset.layer = layer.name;
    }
  }

  function listen() {
    const pointers = new Map();
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      readOut(event.offsetX, event.offsetY);
    });
    canvas.addEventListener("pointermove", ({ pointerId, offsetX: x, offsetY: y }) => {
      const last = pointers.get(pointerId);
      const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
      if (last && other) {
        const from = ([px, py]) => Math.hypot(px - other[0], py - other[1]) || 1;
        zoom(from([x, y]) / from(last), ...other);
      } else if (last) {
        pan(x - last[0], y - last[1]);
      }
      if (last) pointers.set(pointerId, [x, y]);
      readOut(x, y);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(type, (event) => pointers.delete(event.pointerId));
    }
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      zoom(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.addEventListener("dblclick", (event) => zoom(2, event.offsetX, event.offsetY));
    const keys = {
      ArrowLeft: () => pan(60, 0), ArrowRight: () => pan(-60, 0),
      ArrowUp: () => pan(0, 60), ArrowDown: () => pan(0, -60),
      "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5),
    };
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
      readOut(view.width / 2, view.height / 2);
    });
    byId("zoom-in").addEventListener("click", keys["+"]);
    byId("zoom-out").addEventListener("click", keys["-"]);
    byId("zoom-all").addEventListener("click", showAll);
    byId("layer").addEventListener("change", ({ target }) => showLayer(data.layers[target.selectedIndex]));
    new ResizeObserver(resize).observe(canvas);
  }

  const hillshade = await unpack(data.hillshade);
  const outside = data.outside ? await unpack(data.outside) : new Uint8Array(hillshade.length);
  for (const layer of data.layers) {
    layer.codes = await unpack(layer.data);
    add(byId("layer"), "option", layer.title).value = layer.name;
  }
  if (data.step > 1) {
    byId("thinning").textContent =
      `This map shows one pixel in every ${data.step} × ${data.step}. The tables count them all.`;
  }
  byId("still").hidden = true;
  byId("viewer").hidden = false;
  resize();
  showLayer(data.layers[0]);
  readOut(-Infinity, -Infinity);
  listen();
})();
