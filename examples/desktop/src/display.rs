//! Says in plain words why there can be no window.

use std::{env, process::Command};

/// Whether windows come from X11 or Wayland, whose libraries are loaded at run time.
const NEEDS_SERVER: bool = cfg!(all(unix, not(target_vendor = "apple")));

/// Libraries, each with its Debian package.
const X11: &[(&str, &str)] = &[
    ("libX11.so.6", "libx11-6"),
    ("libX11-xcb.so.1", "libx11-xcb1"),
    ("libXcursor.so.1", "libxcursor1"),
    ("libXi.so.6", "libxi6"),
    ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
    ("libGL.so.1", "libgl1"),
];
const WAYLAND: &[(&str, &str)] = &[
    ("libwayland-client.so.0", "libwayland-client0"),
    ("libwayland-egl.so.1", "libwayland-egl1"),
    ("libxkbcommon.so.0", "libxkbcommon0"),
    ("libEGL.so.1", "libegl1"),
];

pub(crate) const NONE: &str =
    "there is no display, since neither DISPLAY nor WAYLAND_DISPLAY is set.
This example opens a window. `cargo run --example chat` is a chat for a terminal.";

fn is_set(variable: &str) -> bool {
    env::var_os(variable).is_some_and(|value| !value.is_empty())
}

fn is_wayland() -> bool {
    is_set("WAYLAND_DISPLAY") || is_set("WAYLAND_SOCKET")
}

pub(crate) fn is_missing() -> bool {
    NEEDS_SERVER && !is_wayland() && !is_set("DISPLAY")
}

/// The toolkit's own errors seldom name the library that it could not load.
pub(crate) fn explain(cause: &str) -> String {
    let problem = format!("the window could not be opened: {cause}");
    if !NEEDS_SERVER {
        return problem;
    }
    let (variable, needed) =
        if is_wayland() { ("WAYLAND_DISPLAY", WAYLAND) } else { ("DISPLAY", X11) };
    let advice = installed_libraries().and_then(|installed| name_missing(needed, &installed));
    let advice = advice.unwrap_or_else(|| {
        format!("Check that {variable} names a display that is running and has OpenGL.")
    });
    format!("{problem}\n{advice}")
}

fn installed_libraries() -> Option<String> {
    let listing = Command::new("/sbin/ldconfig").arg("-p").output().ok()?;
    listing.status.success().then(|| String::from_utf8_lossy(&listing.stdout).into_owned())
}

fn name_missing(needed: &[(&str, &str)], installed: &str) -> Option<String> {
    let is_installed = |library| installed.split_whitespace().any(|word| word == library);
    let (libraries, packages): (Vec<_>, Vec<_>) =
        needed.iter().copied().filter(|(library, _)| !is_installed(*library)).unzip();
    let (libraries, packages) = (libraries.join(", "), packages.join(" "));
    (!libraries.is_empty()).then(|| {
        format!("The system lacks {libraries}. On Debian or Ubuntu: apt install {packages}")
    })
}

#[test]
fn only_the_missing_libraries_are_named() {
    let installed = "\tlibX11.so.6 (libc6,x86-64) => /lib/libX11.so.6\n";
    assert_eq!(name_missing(&X11[..1], installed), None);
    assert_eq!(
        name_missing(&X11[..2], installed).unwrap(),
        "The system lacks libX11-xcb.so.1. On Debian or Ubuntu: apt install libx11-xcb1"
    );
}
