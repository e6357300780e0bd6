#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| pubnub_chat::fuzzing::request(data));
