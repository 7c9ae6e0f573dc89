// Each comparison has a range input, for keyboards and screen readers. A pointer moves it too.
for (const frame of document.querySelectorAll(".frame")) {
  const control = frame.querySelector("input");
  const show = () => frame.style.setProperty("--split", `${control.value}%`);
  const follow = (event) => {
    const box = frame.getBoundingClientRect();
    control.value = (100 * (event.clientX - box.left)) / box.width;
    show();
  };
  control.addEventListener("input", show);
  frame.addEventListener("pointerdown", (event) => {
    frame.setPointerCapture(event.pointerId);
    if (event.pointerType !== "touch") follow(event); // a touch may be the start of a scroll
  });
  frame.addEventListener("pointermove", (event) => {
    if (frame.hasPointerCapture(event.pointerId)) follow(event);
  });
  frame.addEventListener("pointerup", (event) => {
    if (frame.hasPointerCapture(event.pointerId)) follow(event);
  });
  frame.addEventListener("click", () => control.focus({ preventScroll: true }));
}
