// One method's image, with its labels.

import { Bitmap, COLOURS, label } from "./canvas.js";
import { drawLine, drawMotion, drawScaleBar } from "./overlays.js";

const bitmap = new Bitmap();

export function drawImagePanel(context, size, method, shown, display) {
  const image = shown.frame?.images[method];
  if (image) {
    const toCanvas = display.geometry.toCanvas(size);
    drawPixels(context, toCanvas, image, shown.contrast, display.smooth);
    if (display.motion) drawMotion(context, size, display.geometry, image.motion ? image : shown.frame.images.ame);
    if (display.profile) drawLine(context, toCanvas, display.line);
    drawScaleBar(context, size, display.geometry.side(size), shown.scan.facts.fovMm);
    drawFacts(context, size, image, shown, display.geometry.zoom);
  }
  label(context, method.toUpperCase(), 10, 16, { colour: COLOURS.text, font: "600 13px" });
}

function drawPixels(context, toCanvas, image, contrast, smooth) {
  const [width, height] = image.shape;
  const shade = contrast.shader(image);
  const picture = bitmap.paint(width, height, (words) => {
    for (let x = 0; x < width; x++) {
      for (let y = 0; y < height; y++) words[y * width + x] = shade(image.pixels[x * height + y]);
    }
  });
  context.save();
  context.setTransform(context.getTransform().multiply(toCanvas));
  context.imageSmoothingEnabled = smooth;
  context.imageSmoothingQuality = "high";
  context.drawImage(picture, -0.5, -0.5, 1, 1);
  context.restore();
}

function drawFacts(context, { width, height }, image, { contrast, tag, preset }, zoom) {
  const right = { align: "right" };
  label(context, `Frame ${image.index}`, width - 10, 16, right);
  if (tag) label(context, tag.toUpperCase(), width - 10, 32, { ...right, colour: COLOURS.warning, font: "600 11px" });
  const isDenoised = image.method.startsWith("nlinv") && preset !== "paper";
  if (isDenoised) label(context, "Denoised: not plain NLINV", 10, 32);
  const spokes = image.missingSpokes === 1 ? "spoke" : "spokes";
  const faults = [image.missingSpokes && `${image.missingSpokes} ${spokes} missing`, image.hurried && "Hurried"];
  label(context, faults.filter(Boolean).join(" · "), 10, isDenoised ? 48 : 32, { colour: COLOURS.warning });
  const window = `W ${contrast.width.toPrecision(3)}  L ${contrast.level.toPrecision(3)}`;
  label(context, Math.abs(zoom - 1) < 0.01 ? window : `${zoom.toFixed(1)}×  ${window}`, width - 10, height - 13, right);
}
