#![no_main]

libfuzzer_sys::fuzz_target!(|body: &[u8]| pubnub_chat::fuzzing::reply(body));
