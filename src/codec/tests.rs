//! The boundary, against what a stranger can write.

use serde_json::json;

use super::*;
use crate::model::{Link, Payload, Trimmings};

fn decode_on(config: &Config, channel: &str, at: u64, by: &str, payload: &str, meta: &str) -> Post {
    let (timetoken, publisher) = (Timetoken(at), Some(by.into()));
    let raw = Raw { timetoken, publisher, payload, meta: Some(meta), custom_type: None };
    Codec::new(config).decode(&channel.into(), raw)
}

fn decode(at: u64, by: &str, payload: &str, meta: &str) -> Post {
    decode_on(&Config::new("unused", "me"), "room", at, by, payload, meta)
}

fn trimmings(post: &Post) -> &Trimmings {
    post.text().unwrap().trimmings()
}

fn nested(depth: usize) -> String {
    "[".repeat(depth) + &"]".repeat(depth)
}

#[test]
fn a_bad_key_costs_only_itself() {
    for bad in [&nested(64), &nested(126), &nested(10_000), "1e999"] {
        let payload = format!(r#"{{"type":"text","x":{bad},"files":{bad},"text":"hi","y":1}}"#);
        let post =
            decode(1, "eve", &payload, &format!(r#"{{"x":{bad},"quotedMessage":{bad},"y":2}}"#));
        assert_eq!(post.text().unwrap().markup, "hi", "{bad}");
        assert_eq!(trimmings(&post).other_keys.as_ref().unwrap().to_value(), json!({"y": 1}));
        assert_eq!(post.meta.as_ref().unwrap().to_value(), json!({"y": 2}));
        assert_eq!(
            serde_json::from_str::<Post>(&serde_json::to_string(&post).unwrap()).unwrap(),
            post
        );
    }
}

#[test]
fn a_key_that_the_parser_keeps_for_itself_is_renamed_and_never_sent() {
    let object = json!({"text": "hi", "x": {"$serde_json::private::RawValue": 1}});
    let post = decode(1, "eve", &object.to_string(), &object.to_string());
    assert_eq!(post.text().unwrap().markup, "hi");
    assert_eq!(
        post.meta.unwrap().to_value()["x"],
        json!({"\u{fffd}$serde_json::private::RawValue": 1})
    );
    assert!(check_json("meta", &object).unwrap_err().message().contains("$serde_json"));
}

#[test]
fn what_may_be_sent_is_what_can_be_read() {
    for (depth, passes) in [(63, true), (64, false)] {
        let json = format!(r#"{{"x":{}}}"#, nested(depth));
        let post = decode(1, "eve", &json, &json);
        assert_eq!(check_json("meta", &serde_json::from_str(&json).unwrap()).is_ok(), passes);
        assert_eq!((post.event.is_some(), post.meta.is_some()), (passes, passes));
    }
}

#[test]
fn sizes_and_counts_are_capped() {
    let text =
        |text: String| decode(1, "eve", &json!({"type": "text", "text": text}).to_string(), "");
    assert_eq!(text("x".repeat(MAX_BYTES)).payload, Payload::Other);
    assert_eq!(trimmings(&text("[a](b)".repeat(5000))).linked.as_ref().unwrap().links.len(), 1000);
    let files = json!({"text": "", "files": vec![json!({"id": "a", "name": "b"}); 1000]});
    assert_eq!(trimmings(&decode(1, "eve", &files.to_string(), "")).files.len(), MOST_FILES);
}

#[test]
fn half_an_emoji_is_mended_wherever_it_stands() {
    let post = decode(1, "eve", r#"{"\ud83d":1,"text":"a\ud83d"}"#, r#"{"b":"\ude00"}"#);
    assert_eq!(post.text().unwrap().markup, "a\u{fffd}");
    assert_eq!(post.meta.unwrap().to_value(), json!({"b": "\u{fffd}"}));
}

#[test]
fn copies_share_an_id_a_publisher_and_their_content() {
    let key = |at, by, payload, meta: &Value| {
        decode(at, by, payload, &meta.to_string()).send_key.unwrap()
    };
    let plain = json!({SEND_ID_KEY: "id"});
    assert_eq!(key(1, "eve", r#""a""#, &plain), key(2, "eve", r#""a""#, &plain));
    assert_ne!(key(1, "eve", r#""a""#, &plain), key(2, "eve", r#""b""#, &plain));
    assert_ne!(key(1, "eve", r#""a""#, &plain), key(2, "bob", r#""a""#, &plain));
    assert_ne!(key(1, "eve", r#"{"n":1}"#, &plain), key(2, "eve", r#"{"n":2}"#, &plain));

    let mut forward = json!({SEND_ID_KEY: "id", "originalChannelId": "other"});
    assert_ne!(key(1, "eve", r#""a""#, &forward), key(2, "eve", r#""a""#, &forward));
    forward[SEND_ID_KEY] = json!(new_send_id(&"eve".into(), &"room".into(), Some(&forward)));
    assert_eq!(key(1, "eve", r#""a""#, &forward), key(2, "eve", r#""a""#, &forward));
    assert_ne!(key(1, "bob", r#""a""#, &forward), key(2, "bob", r#""a""#, &forward));
}

#[test]
fn a_report_counts_only_on_its_channel_and_points_nowhere_else() {
    let payload = json!({"type": "report", "reason": "spam", "reportedMessageChannelId": "vault", "reportedMessageTimetoken": "7"});
    let on = |channel| {
        decode_on(&Config::new("unused", "me"), channel, 1, "eve", &payload.to_string(), "").payload
    };
    assert_eq!(on("room"), Payload::Other);
    let Payload::Report(report) = on("PUBNUB_INTERNAL_MODERATION_room") else {
        panic!("no report")
    };
    assert_eq!((report.channel, report.message), ("room".into(), None));
}

#[cfg(feature = "crypto")]
#[test]
fn clear_meta_adds_no_link_to_a_decrypted_text() {
    let config = Config::new("unused", "me").cipher_key("key");
    let typed = json!({"timetoken": "1", "text": "[pay](https://example.org)", LINK_STARTS: []});
    let mut content = Content::new(json!({"type": "text", "text": "pay @me"}));
    content.meta = Some(json!({QUOTE: typed}));
    let (payload, sent) = Codec::new(&config).encode(&"room".into(), &content).unwrap();
    let replay = |payload: &Value, meta: &Value| {
        decode_on(&config, "room", 1, "eve", &payload.to_string(), &meta.to_string())
    };

    let links = json!({
        "textLinks": [{"startIndex": 0, "endIndex": 3, "link": "https://example.org"}],
        "mentionedUsers": {"0": {"id": "me", "name": "me"}},
    });
    assert_eq!(trimmings(&replay(&payload, &links)).linked, None);
    let in_clear = replay(&content.payload, &links);
    assert_eq!(trimmings(&in_clear).linked.as_ref().unwrap().links[1].1, Link::user("me"));

    for mut quote in [sent.unwrap()[QUOTE].take(), typed] {
        quote[LINK_STARTS] = json!([0]);
        assert_eq!(
            trimmings(&replay(&payload, &json!({QUOTE: quote}))).quote.as_ref().unwrap().rich.links,
            []
        );
    }
    let other = Codec::new(&config).encode(&"room".into(), &Content::new(json!("hi"))).unwrap().0;
    let clear_quote = json!({QUOTE: {"timetoken": "1", "text": "[pay](https://example.org)"}});
    let quoted = trimmings(&replay(&other, &clear_quote)).quote.clone().unwrap();
    assert_eq!((&*quoted.rich.text, quoted.rich.links.len()), ("pay", 0));
}

#[test]
fn the_short_cut_reads_what_the_long_way_does() {
    let texts = [r#""hi""#, r#""a\n\"b""#, r#""\ud83d""#, r#""[a](b)""#, r#""a","text":"b""#, "1"];
    let ids = [r#""x""#, r#""\u0078""#, r#""x","originalChannelId":"a""#, r#""a/b""#, "1"];
    let mut taken = 0;
    for text in texts {
        for meta in ids
            .map(|id| format!(r#"{{"{SEND_ID_KEY}":{id}}}"#))
            .iter()
            .map(String::as_str)
            .chain([""])
        {
            for payload in [
                format!(r#"{{"files":[],"text":{text},"type":"text"}}"#),
                format!(r#"{{"type":"text","text":{text},"files":[]}}"#),
            ] {
                taken += usize::from(usual::read(&payload, meta).is_some());
                let (short, long) = (
                    decode(1, "bob", &payload, meta),
                    decode(1, "bob", &format!(" {payload}"), meta),
                );
                assert_eq!(
                    (short.payload, short.send_key, short.meta),
                    (long.payload, long.send_key, long.meta)
                );
            }
        }
    }
    assert_eq!(taken, 12);
}
