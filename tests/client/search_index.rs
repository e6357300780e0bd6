//! What the index of words keeps on disk.

use std::{fs, path::Path};

use rusqlite::Connection;

use crate::{
    search::Device,
    store_formats::{holds, run_sql},
    support::{Outcome, Stage, ids, send_all},
};

/// The index has this letter in lower case. No other term shares a byte with it, so it stays whole.
const CAPITAL: &str = "𐐀";
const IN_THE_INDEX: &str = "𐐨";

/// Closes the device's client.
async fn number(bob: &Device, sql: &str) -> Outcome<i64> {
    bob.chat.close().await?;
    Ok(Connection::open(bob.path().join("cache.db"))?.query_row(sql, [], |row| row.get(0))?)
}

#[tokio::test]
async fn erasing_and_leaving_take_the_words_out_of_the_index() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    bob.room.join().await?;
    send_all(&stage.room, &ids("kept ", 30)).await?;
    for erases in [true, false] {
        let message = bob.room.send_text(CAPITAL).await?;
        bob.view("room").await?;
        assert!(!bob.finds_no(CAPITAL).await? && holds(bob.path(), IN_THE_INDEX));
        // Its first entry is now only marked as deleted.
        let message = message.edit_text("edited").await?;
        assert_eq!(bob.find("edited").await?, ["{edited}"]);
        if erases {
            message.erase().await?;
        } else {
            bob.room.leave().await?;
        }
        assert!(bob.finds_no("edited").await? && !holds(bob.path(), IN_THE_INDEX));
        assert_eq!(bob.find("kept").await?.len(), if erases { 30 } else { 0 });
    }
    Ok(())
}

#[tokio::test]
async fn under_a_key_there_is_no_index_even_if_there_was_one() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    stage.room.send_text(CAPITAL).await?;
    bob.view("room").await?;
    assert!(!bob.finds_no(CAPITAL).await? && holds(bob.path(), IN_THE_INDEX));

    let bob = Device { config: bob.config.clone().cipher_key("key"), ..bob }.restart().await?;
    bob.view("room").await?;
    assert!(!bob.finds_no(CAPITAL).await?);
    assert!(!holds(bob.path(), IN_THE_INDEX) && !holds(bob.path(), CAPITAL));
    assert_eq!(number(&bob, "SELECT count(*) FROM sqlite_schema WHERE name = 'words'").await?, 0);
    Ok(())
}

#[tokio::test]
async fn eviction_keeps_the_index_and_the_messages_in_step() -> Outcome {
    const CAP: u64 = 256 << 10;
    let stage = Stage::new().await?;
    let bob = Device::with(stage.config("bob").cache_size(CAP)).await?;
    for channel in stage.join_many("bob", 6).await? {
        let padded = |word: &String| format!("all {word} {}", "x".repeat(4000));
        let all: Vec<_> = ids(channel.id().as_str(), 15).iter().map(padded).collect();
        send_all(&channel, &all).await?;
        bob.view(channel.id().as_str()).await?;
        assert_eq!(bob.find(channel.id().as_str()).await?.len(), 15);
    }
    assert!(bob.finds_no("c00000").await?);
    let found = i64::try_from(bob.find("all").await?.len())?;
    assert!(found >= 30, "the index has pushed out too much: {found}");
    assert_eq!(number(&bob, "SELECT count(value) FROM messages").await?, found);
    assert_eq!(number(&bob, "SELECT count(*) FROM words('all')").await?, found);
    assert!(fs::metadata(bob.path().join("cache.db"))?.len() <= CAP + 8192);
    Ok(())
}

#[tokio::test]
async fn a_hostile_text_is_found_and_does_not_swell_the_index() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    let hostile = [
        (0..2400).map(|n| format!("{n:04}abcdefgh")).collect::<Vec<_>>().join(" "),
        ('\u{4e00}'..).take(10_000).collect(),
        "\u{fdfa}".repeat(10_000),
        format!("a{}", "\u{301}\u{316}".repeat(7500)),
        "a".repeat(30_000),
        "a ".repeat(15_000),
    ];
    send_all(&stage.room, &hostile.map(|text| format!("{text} needle"))).await?;
    bob.view("room").await?;
    assert_eq!(bob.find("needle").await?.len(), 6);
    assert_eq!(bob.find("a").await?.len(), 3);
    assert_eq!(bob.chat.search_messages("2399abc").in_channel("room").await?.items().len(), 1);
    assert!(bob.finds_no(&format!("{}b", "a".repeat(999))).await?);
    assert!(number(&bob, "SELECT sum(length(block)) FROM words_data").await? < 2000);
    Ok(())
}

#[tokio::test]
async fn writes_leave_the_index_alone_until_it_is_needed_and_words_change() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    let sent = send_all(&stage.room, &ids("text ", 5)).await?;
    bob.view("room").await?;
    assert_eq!(number(&bob, "SELECT count(*) FROM words").await?, 0);

    let (mut bob, mut sizes) = (bob, Vec::new());
    for message in &sent[..2] {
        message.toggle_reaction("👍").await?;
        bob = bob.restart().await?;
        bob.view("room").await?;
        assert_eq!(bob.find("text").await?.len(), 5);
        sizes.push(number(&bob, "SELECT sum(length(block)) FROM words_data").await?);
    }
    assert_eq!(sizes[0], sizes[1]);
    Ok(())
}

#[tokio::test]
async fn an_index_that_cannot_be_trusted_gives_no_false_hit() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    send_all(&stage.room, &ids("text ", 2)).await?;
    bob.view("room").await?;
    assert_eq!(bob.find("text").await?.len(), 2);
    bob.chat.close().await?;
    let garble = "UPDATE messages SET value = replace(value, 'text 00001', 'text 99999')";
    run_sql(&bob.store, "cache.db", garble)?;
    assert_eq!(bob.restart().await?.find("text").await?, ["{text} 00000"]);
    Ok(())
}

/// `cache-4.db` never changes. Its two channels have a message with the same timetoken.
#[tokio::test]
async fn a_cache_of_format_4_is_searched_and_an_older_one_is_rebuilt() -> Outcome {
    let stage = Stage::new().await?;
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/client/fixtures");
    stage.room.send_text("fresh").await?;
    for (fixture, channels) in
        [("cache-4.db", &["two", "one"][..]), ("store-2-clear/cache.db", &[])]
    {
        let bob = Device::new(&stage).await?;
        bob.chat.close().await?;
        fs::copy(fixtures.join(fixture), bob.path().join("cache.db"))?;
        let rehome = format!("UPDATE owner SET origin = '{}'", stage.server.url());
        run_sql(&bob.store, "cache.db", &rehome)?;

        let bob = bob.restart().await?;
        let hits = bob.chat.search_messages("cafe 東京").limit(1).stream().into_vec().await?;
        assert_eq!(hits.iter().map(|hit| hit.channel_id().as_str()).collect::<Vec<_>>(), channels);
        bob.view("room").await?;
        assert_eq!(bob.find("fresh").await?, ["{fresh}"]);
    }
    Ok(())
}
