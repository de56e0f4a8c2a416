// A page that is opened from disk may not start a worker from a file, but it may from text.
// The build puts the source of the theme's search worker before this, as SEARCH_WORKER.
if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([SEARCH_WORKER], { type: "text/javascript" }));
  window.Worker = class extends Worker {
    constructor(url, options) {
      super(String(url).includes("/workers/search.") ? source : url, options);
    }
  };
}
