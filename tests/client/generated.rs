//! Generated text, through the client and the server.

use proptest::{
    prelude::*,
    strategy::ValueTree,
    test_runner::{Config, RngSeed, TestRunner},
};
use pubnub_chat::{Filter, UserData};
use serde_json::json;

use crate::support::{Outcome, Stage, next};

/// Any text, with a bias towards what filters, URLs and SQL give a meaning.
fn text(length: std::ops::Range<usize>) -> impl Strategy<Value = String> {
    let special = prop::sample::select(r#"'"\*%_()[]{}|&!=<>?#+;. aAn"#.chars().chain(['\n', '\t', '\r', '\0']).collect::<Vec<_>>());
    prop::collection::vec(prop_oneof![3 => special, 1 => any::<char>()], length)
        .prop_map(String::from_iter)
}

fn samples(strategy: impl Strategy<Value = String>, count: usize) -> Vec<String> {
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(7),
        max_local_rejects: u32::MAX,
        ..Config::default()
    });
    let mut samples: Vec<_> =
        (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect();
    samples.sort();
    samples.dedup();
    samples
}

#[tokio::test]
async fn any_text_in_a_filter_matches_exactly_itself() -> Outcome {
    let Stage { admin, server: _server, .. } = Stage::new().await?;
    let values = samples(text(0..7), 200);
    for (id, value) in values.iter().enumerate() {
        admin
            .set_user(id.to_string())
            .custom(json!({"text": value, format!("key {value}"): true}))
            .await?;
    }
    let found = async |filter: Filter| {
        let users = admin.get_users().filter(filter).stream().into_vec().await.unwrap();
        let text = |user: &UserData| user.custom().get_str("text").unwrap().to_owned();
        let mut texts: Vec<_> = users.iter().map(text).collect();
        texts.sort();
        texts
    };
    let field = || Filter::custom("text");
    for value in &values {
        assert_eq!(found(field().eq(value)).await, [value.as_str()]);
        assert_eq!(found(Filter::custom(&format!("key {value}")).eq(true)).await, [value.as_str()]);

        let passing = |test: fn(&str, &str) -> bool| {
            values.iter().filter(|other| test(other, value)).cloned().collect::<Vec<_>>()
        };
        assert_eq!(
            found(field().starts_with(value)).await,
            passing(|a, b| a.starts_with(b)),
            "{value:?}"
        );
        assert_eq!(
            found(field().contains(value)).await,
            passing(|a, b| a.contains(b)),
            "{value:?}"
        );
        assert_eq!(
            found(field().ends_with(value)).await,
            passing(|a, b| a.ends_with(b)),
            "{value:?}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn any_valid_id_survives_a_round_trip() -> Outcome {
    let stage = Stage::new().await?;
    let valid = text(1..23)
        .prop_map(|id| id.replace(|c: char| c.is_ascii_control() || r",/\*:".contains(c), "-"));
    let ids = samples(valid.prop_filter("URLs collapse these", |id| id != "." && id != ".."), 150);
    let mut events = stage.alice.on_object_events(&ids).await?;
    for id in &ids {
        let channel = stage.alice.create_channel(id).await?;
        assert_eq!(next(&mut events).await?.channel(), id.as_str());
        let chat = pubnub_chat::Chat::connect(stage.config(id)).await?;
        assert_eq!(stage.alice.get_user(id).await?.unwrap().id(), id.as_str());
        next(&mut events).await?;

        let room = chat.get_channel(id).await?.unwrap();
        let joined = room.join().await?;
        next(&mut events).await?;
        assert_eq!(
            (joined.user().id().as_str(), joined.channel().id().as_str()),
            (id.as_str(), id.as_str())
        );
        assert_eq!(channel.get_member(id).await?.as_ref(), Some(&joined));
        let sent = room.send_text(id).await?;
        assert_eq!(channel.get_history().await?.items(), [sent]);
        channel.send_text(id).await?;
        assert_eq!(joined.get_unread_messages_count().await?, 1);
    }
    Ok(())
}
