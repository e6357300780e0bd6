//! Installs the official SDKs. The benchmark uses this too.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::Command,
};

/// The folder of the scripts, with the packages of its lock file installed.
pub(crate) fn install() -> io::Result<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("interop");
    // Tests may run as threads or as processes, and `npm ci` starts by deleting the packages.
    let turn = File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join("npm.lock"))?;
    turn.lock()?;

    let wanted = fs::read(folder.join("package-lock.json"))?;
    let stamp = folder.join("node_modules/.installed-lock.json");
    if fs::read(&stamp).is_ok_and(|installed| installed == wanted) {
        return Ok(folder);
    }
    let npm = if cfg!(windows) { "npm.cmd" } else { "npm" };
    let output = Command::new(npm).arg("ci").current_dir(&folder).output()?;
    if !output.status.success() {
        let reason = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(format!("`npm ci` failed: {reason}")));
    }
    fs::write(stamp, wanted)?;
    Ok(folder)
}
