//! The program itself, where it can open no window.

#![cfg(target_os = "linux")]

use std::process::Command;

#[test]
fn it_says_that_there_is_no_display_and_fails() {
    let output = Command::new(env!("CARGO_BIN_EXE_pubnub-chat-desktop")).env_clear().output();
    let output = output.unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.starts_with("error: there is no display"), "{message}");
    assert_eq!(output.status.code(), Some(1));
}
