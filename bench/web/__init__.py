"""The browser simulator: a static page around cell.wasm, and a server for it."""
