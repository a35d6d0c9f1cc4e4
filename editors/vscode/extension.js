// Starts `indenture lsp` for .deal files. The server does all the work.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

async function activate(context) {
  const command = vscode.workspace.getConfiguration("indenture").get("path");
  // The server checks again when a tape or an imported file changes on disk.
  const watcher = vscode.workspace.createFileSystemWatcher("**/*.{deal,csv,tsv,xlsx,xml}");
  context.subscriptions.push(watcher);
  client = new LanguageClient(
    "indenture",
    "Indenture",
    { command, args: ["lsp"] },
    {
      documentSelector: [{ language: "deal", scheme: "file" }, { language: "deal", scheme: "untitled" }],
      synchronize: { configurationSection: "indenture", fileEvents: watcher },
    },
  );
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(`Cannot start "${command} lsp". Set indenture.path to the command's full path.`);
  }
}

function deactivate() {
  return client?.isRunning() ? client.stop() : undefined;
}

module.exports = { activate, deactivate };
