//! Entry points for the fuzz targets. They exist only under `cfg(fuzzing)`, and panic on a fault.

#![expect(clippy::missing_panics_doc, reason = "a panic is how a target reports")]

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::URL_SAFE};
use serde_json::json;

use crate::{
    chat::{client::dialect::Dialect, messages::rules::ListRules},
    codec::{Codec, Raw},
    config::Config,
    conventions::markup::{read_keeping, rich_payload},
    live,
    model::{Element, Link, MembershipData, Owner, RichText, Text, Timetoken, Token},
    realtime::Answer,
    rest::{
        messaging::decode_posts,
        objects::{ListAnswer, Query, Walk},
    },
    store::Mutes,
    transport::refusal,
};

pub use crate::local::fuzz_filter as filter;

fn codec() -> Codec {
    Codec::new(&Config::new("unused", "me"))
}

/// Reads `body` as an error, as history, and as a page in the course of a walk.
pub fn reply(body: &[u8]) {
    assert!(!refusal(400, body, None).to_string().contains(char::is_control));
    drop(decode_posts(body, &codec()));
    let Ok(page) = ListAnswer::decode(body) else { return };
    for entry in page.items() {
        let row = Owner::User("me".into()).membership_data(entry.clone());
        drop((row.updated(), format!("{row:?}")));
        let copy: MembershipData = serde_json::from_value(json!(row)).expect("our own JSON");
        assert_eq!(copy, row);
    }
    let mut walk = Walk::new(Query { limit: Some(2), ..Query::default() }).expect("a valid query");
    walk.accept(page.clone());
    assert!(walk.accept(page).is_empty(), "a row came twice");
}

/// Reads `body` as a subscribe answer, and gives it to one follower of every kind.
pub fn events(body: &[u8]) {
    if let Ok(answer) = Answer::decode(body, &codec()) {
        let dialect = Arc::new(Dialect::new(&Config::new("unused", "me"), Mutes::default(), None));
        live::fuzz::deliver(answer, Arc::new(ListRules { me: "me".into(), dialect }));
    }
}

/// Reads `data` as a text and as a payload with its `meta`, and writes what it found back.
pub fn markup(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let read = |payload: &str, meta| {
        let raw =
            Raw { timetoken: Timetoken(1), publisher: None, payload, meta, custom_type: None };
        codec().decode(&"c".into(), raw).text().map(Text::rich)
    };
    for rich in read(&text, Some(&*text)).into_iter().chain([read_keeping(&text, |_| true)]) {
        let rich = RichText {
            links: rich.links.into_iter().filter(|(_, link)| *link != Link::url("")).collect(),
            ..rich
        };
        assert_eq!(rich.elements().iter().map(Element::text).collect::<String>(), rich.text);
        assert_eq!(read(&rich_payload(&rich).to_string(), None), Some(rich));
    }
}

/// Takes a post through the codec, into the cache's file and back.
///
/// The lines of `data` are its payload, its `meta`, and its actions as `type user value`.
#[cfg(feature = "offline")]
pub fn payload(data: &[u8]) {
    use std::{env, process, sync::LazyLock};

    use tokio::runtime::{Builder, Runtime};

    use crate::{
        codec::RawAction,
        model::ChannelId,
        store::{self, CacheNote, CachedPreview, Store},
    };

    static STORE: LazyLock<(Runtime, Arc<dyn Store>)> = LazyLock::new(|| {
        let directory = env::temp_dir().join(format!("pubnub-chat-fuzz-{}", process::id()));
        let config = Config::new("unused", "me").store(directory);
        let runtime = Builder::new_current_thread().build().expect("a runtime");
        let opened = runtime.block_on(store::open(&config, "unused")).expect("a usable directory");
        (runtime, opened.expect("it has a directory").store)
    });

    let (text, codec) = (String::from_utf8_lossy(data), codec());
    let (channel, message, mut lines) = (ChannelId::from("c"), Timetoken(1), text.lines());
    let (payload, meta) = (lines.next().unwrap_or_default(), lines.next());
    let raw =
        Raw { timetoken: message, publisher: Some("u".into()), payload, meta, custom_type: None };
    let mut post = codec.decode(&channel, raw);
    let actions = lines.zip(2..).filter_map(|(line, time)| {
        let (kind, rest) = line.split_once(' ')?;
        let (user, value) = rest.split_once(' ')?;
        let (kind, value, user) = (kind.into(), value.into(), Some(user.into()));
        codec.decode_action(
            &channel,
            RawAction { timetoken: Timetoken(time), message, kind, value, user },
        )
    });
    post.set_actions(actions.collect());
    // The cache holds no events.
    post.event = None;

    let (runtime, store) = &*STORE;
    let preview = CachedPreview { posts: vec![post.clone().into()], ..CachedPreview::default() };
    store.note(CacheNote::Messages(channel.clone(), Timetoken(0)..=message, preview.posts.clone()));
    store.note(CacheNote::Preview(channel.clone(), Some(preview.clone())));
    store.note(CacheNote::PreviewsComplete);
    let run = runtime.block_on(store.messages(channel.clone(), None, 2));
    assert_eq!(run.map(|run| run.posts), Some(vec![post]));
    let previews = runtime.block_on(store.previews());
    assert_eq!(previews.and_then(|mut all| all.remove(&channel)), Some(preview));
}

/// Reads `data` as a request to a back end, as far as that needs no network.
pub fn request(data: &[u8]) {
    crate::chat::fuzz_request(&String::from_utf8_lossy(data));
}

/// Reads `data` as a token, in the client and in the local server.
pub fn token(data: &[u8]) {
    let text = URL_SAFE.encode(data);
    if let Ok(token) = Token::parse(&text) {
        assert!(token.issued_at() <= token.expires_at() && !format!("{token:?}").contains(&text));
    }
    assert!(!crate::local::accepts_token(&text), "a token was forged");
}

/// Reads `data` as a ciphertext, and makes one of it.
#[cfg(feature = "crypto")]
pub fn ciphertext(data: &[u8]) {
    let cipher = crate::cipher::Cipher::new(&Config::new("unused", "me").cipher_key("trellis"))
        .expect("it has a key");
    drop((
        cipher.decrypt(data),
        cipher.decrypt_json(&base64::engine::general_purpose::STANDARD.encode(data)),
    ));
    assert_eq!(
        cipher.decrypt(&cipher.encrypt(data).expect("random numbers")).as_deref(),
        Some(data)
    );
}
