#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| pubnub_chat::fuzzing::filter(text));
