//! What a search finds, with the index and under a key.

use std::path::Path;

use pubnub_chat::{Channel, Chat, Config, ErrorKind, Message, Permissions};
use serde_json::json;
use tempfile::{TempDir, tempdir};

use crate::{
    cache_damage::confirmed,
    store_formats::holds,
    support::{Outcome, Stage, enter, ids, in_set_ups, row_texts, send_all, texts, until_list},
};

/// A device of `bob`, with a store in any set-up.
pub(crate) struct Device {
    pub(crate) store: TempDir,
    pub(crate) config: Config,
    pub(crate) chat: Chat,
    pub(crate) room: Channel,
}

impl Device {
    pub(crate) async fn new(stage: &Stage) -> Outcome<Self> {
        Self::with(stage.config("bob")).await
    }

    pub(crate) async fn with(config: Config) -> Outcome<Self> {
        let store = tempdir()?;
        let config = config.retries(0).store(store.path());
        let (chat, room) = enter(config.clone()).await?;
        Ok(Self { store, config, chat, room })
    }

    pub(crate) async fn restart(self) -> Outcome<Self> {
        self.chat.close().await?;
        let chat = Chat::connect(self.config.clone()).await?;
        Ok(Self { room: chat.channel("room"), chat, ..self })
    }

    /// Caches the newest 100 messages.
    pub(crate) async fn view(&self, channel: &str) -> Outcome {
        drop(confirmed(self.chat.channel(channel).live_messages().limit(100).await?).await);
        Ok(())
    }

    /// Every hit, with its highlights in braces.
    pub(crate) async fn find(&self, query: &str) -> Outcome<Vec<String>> {
        let found = self.chat.search_messages(query).limit(100).await?;
        let marked = |hit: &Message| {
            let mut text = hit.plain_text();
            for range in found.highlights(hit).into_iter().rev() {
                text.insert(range.end, '}');
                text.insert(range.start, '{');
            }
            text
        };
        Ok(found.items().iter().map(marked).collect())
    }

    pub(crate) async fn finds_no(&self, query: &str) -> Outcome<bool> {
        Ok(self.find(query).await?.is_empty())
    }

    pub(crate) fn path(&self) -> &Path {
        self.store.path()
    }
}

/// Sends each text without its braces. Each query must find its own text, so marked, and no other.
async fn check(stage: &Stage, cases: &[(&str, &str)], misses: &[&str]) -> Outcome {
    let bob = Device::new(stage).await?;
    for (_, marked) in cases {
        stage.room.send_text(marked.replace(['{', '}'], "")).await?;
    }
    bob.view("room").await?;
    for (query, marked) in cases {
        assert_eq!(bob.find(query).await?, [*marked], "{query}");
    }
    for query in misses {
        assert!(bob.finds_no(query).await?, "{query}");
    }
    Ok(())
}

async fn case_and_accents_are_disregarded(stage: Stage) -> Outcome {
    let cases = [
        ("cafe", "Le {CAFÉ}, le {cafe\u{301}}"),
        ("ÜBER", "{uber}all"),
        ("strasse", "Die {Straße}"),
        ("lodz", "{Łódź}"),
        ("istanbul", "{İstanbul}"),
        ("οδος", "{ΟΔΌΣ}"),
        ("ежик", "{Ёжик}"),
        ("viet", "Tiếng {Việt}"),
        ("wide fi", "{ＷＩＤＥ} {ﬁ}sh"),
        ("كتب", "{كَتَبَ}"),
        ("काम", "{काम}"),
        ("hyphen", "{hy\u{ad}phen}"),
    ];
    check(&stage, &cases, &["कम"]).await
}

async fn every_word_must_start_a_word(stage: Stage) -> Outcome {
    let cases = [
        ("tun", "In a {tun}nel, re-{tun}ed, untuned"),
        ("z", "{Z}ebra"),
        ("later see", "{See} you {later}"),
        ("ye yell", "{yell}ow {ye}s"),
        ("internationalis", "{internationalis}ation"),
        ("한국", "{한국}어를"),
        ("👍", "ok{👍🏽}"),
    ];
    check(&stage, &cases, &["unnel", "tunnels", "see zebra", "internationaliz"]).await
}

async fn scripts_without_spaces_match_anywhere(stage: Stage) -> Outcome {
    let cases = [
        ("隧道", "我们在{隧道}里"),
        ("猫", "黑{猫}警长"),
        ("京タワー", "東{京タワー}に行きます"),
        ("がいど", "観光{ｶﾞｲﾄﾞ}です"),
        ("手机 iph", "新{iPh}one{手机}壳"),
        ("ข้าว", "กิน{ข้าว}ไหม"),
        ("大学", "北京。{大学}"),
    ];
    check(&stage, &cases, &["道隧", "京大", "かいど", "我里"]).await
}

async fn a_query_is_never_syntax(stage: Stage) -> Outcome {
    let cases = [
        ("this OR that", "{this} {or} {that}"),
        ("NOT here", "{not} {here}"),
        ("NEAR(a b)", "{near} {a} {b}"),
        ("\"quote", "{quote}d"),
        ("terms:^x* -y", "{terms} {x} {y}"),
        ("'; DROP TABLE words; --", "{drop} {table} {words}"),
        ("nul\0byte", "{nul} {byte}"),
    ];
    check(&stage, &cases, &["", " ", "*", "\"", "%", "_", "§", "§1", "\u{301}", "this OR here"])
        .await
}

async fn links_are_found_by_their_labels(stage: Stage) -> Outcome {
    let bob = Device::new(&stage).await?;
    let text = |text| json!({"type": "text", "text": text});
    stage.publish("eve", "room", &text("See [the plan](https://hidden.test/)")).await?;
    stage.publish("eve", "room", &text("old")).await?;
    let old = stage.room.get_history().await?.into_items().remove(1);
    let edit = stage.sealed("re[plan](pn-user://hidden)ned");
    stage.add_raw_action("eve", &old, "edited", &edit).await?;
    bob.view("room").await?;
    assert_eq!(bob.find("plan").await?, ["See the {plan}"]);
    assert_eq!(bob.find("replanned").await?, ["{replanned}"]);
    assert!(bob.finds_no("hidden").await? && bob.finds_no("https").await?);
    Ok(())
}

async fn it_finds_what_stands_and_nothing_deleted(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    let bob = Device::new(&stage).await?;
    let (own, other) = (bob.room.send_text("mine").await?, stage.room.send_text("hers").await?);
    bob.view("room").await?;
    assert_eq!(bob.find("mine").await?, ["{mine}"]);

    let own = own.edit_text("changed").await?;
    assert_eq!(bob.find("changed").await?, ["{changed}"]);
    assert!(bob.finds_no("mine").await?);
    let own = own.delete().await?;
    assert!(bob.finds_no("changed").await?);
    own.restore().await?;

    let mut open = confirmed(bob.room.live_messages().await?).await;
    other.delete().await?;
    until_list(&mut open, |rows| rows[1].is_deleted()).await;
    let bob = bob.restart().await?;
    assert_eq!(bob.find("changed").await?, ["{changed}"]);
    assert!(bob.finds_no("hers").await?);
    Ok(())
}

async fn mutes_and_trust_apply_when_searching(stage: Stage) -> Outcome {
    let bob = Device::new(&stage).await?;
    let edited = stage.room.send_text("honest").await?;
    let deleted = stage.room.send_text("silenced").await?;
    stage.add_raw_action("eve", &edited, "edited", &stage.sealed("forged")).await?;
    stage.add_raw_action("eve", &deleted, "deleted", "deleted").await?;
    stage.publish("eve", "room", &json!({"type": "text", "text": "spam"})).await?;
    let standing = async |bob: &Device| {
        let mut found = Vec::new();
        for word in ["honest", "forged", "silenced", "spam"] {
            found.extend((!bob.finds_no(word).await?).then_some(word));
        }
        Outcome::Ok(found)
    };
    bob.view("room").await?;
    assert_eq!(standing(&bob).await?, ["forged", "spam"]);
    bob.chat.mute_user("eve").await?;
    assert_eq!(standing(&bob).await?, ["honest"]);
    bob.chat.unmute_user("eve").await?;
    assert_eq!(standing(&bob).await?, ["forged", "spam"]);

    let config = bob.config.clone().trusted_editors(["admin"]);
    let bob = Device { config, ..bob }.restart().await?;
    assert_eq!(standing(&bob).await?, ["honest", "silenced", "spam"]);
    Ok(())
}

async fn pages_go_from_new_to_old_in_all_channels_or_one(stage: Stage) -> Outcome {
    let channels = [stage.room.clone(), stage.create_channel("other").await?];
    let (bob, mut all) = (Device::new(&stage).await?, ids("hit ", 12));
    for (text, channel) in all.iter().zip(channels.iter().cycle()) {
        channel.send_text(text).await?;
        channel.send_text("miss").await?;
    }
    all.reverse();
    bob.view("room").await?;
    bob.view("other").await?;

    let search = bob.chat.search_messages("hit").limit(6);
    let first = search.clone().await?;
    assert_eq!(texts(first.items()), all[..6]);
    let in_other = search.clone().in_channel("other").limit(1).stream().into_vec().await?;
    assert!(all.iter().step_by(2).eq(texts(&in_other)));
    assert_eq!(search.clone().in_channel("unknown").await?.items(), []);

    stage.room.send_text("hit that comes meanwhile").await?;
    bob.view("room").await?;
    let second = search.page(first.next().unwrap()).await?;
    assert_eq!(texts(second.items()), all[6..]);
    assert_eq!(second.next(), None);
    Ok(())
}

async fn a_hit_opens_in_its_place_offline(stage: Stage) -> Outcome {
    let (bob, all) = (Device::new(&stage).await?, ids("text ", 30));
    send_all(&stage.room, &all).await?;
    bob.view("room").await?;
    stage.server.faults_for("bob").go_offline();
    let bob = bob.restart().await?;

    let found = bob.chat.search_messages("00010").await?;
    let hit = &found.items()[0];
    let timeline = bob.chat.channel(hit.channel_id()).live_timeline().limit(5).around(hit).await?;
    assert_eq!(row_texts(timeline.items()), all[8..13]);
    Ok(())
}

async fn it_says_how_far_back_it_reaches(stage: Stage) -> Outcome {
    let bob = Device::new(&stage).await?;
    let reach = async || {
        let found = bob.chat.search_messages("none").in_channel("room").await?;
        Outcome::Ok((found.reaches_back_to(), found.is_complete()))
    };
    let sent = send_all(&stage.room, &ids("text ", 30)).await?;
    assert_eq!(reach().await?, (None, false));
    drop(bob.room.live_messages().limit(3).await?);
    assert_eq!(reach().await?, (Some(sent[27].timetoken()), false));
    drop(bob.room.live_timeline().limit(5).around(&sent[0]).await?);
    assert_eq!(reach().await?, (Some(sent[0].timetoken()), false), "there is a hole");
    bob.room.download_history().await?;
    assert_eq!(reach().await?, (Some(sent[0].timetoken()), true));

    let all = bob.chat.search_messages("").await?;
    assert_eq!((all.reaches_back_to(), all.is_complete()), (Some(sent[0].timetoken()), false));
    Ok(())
}

async fn a_channel_that_the_user_has_left_is_not_searched(stage: Stage) -> Outcome {
    let bob = Device::new(&stage).await?;
    bob.room.join().await?;
    stage.room.send_text("members only").await?;
    bob.view("room").await?;
    assert_eq!(bob.find("only").await?, ["members {only}"]);
    bob.room.leave().await?;
    assert!(bob.finds_no("only").await?);
    Ok(())
}

in_set_ups!([long_poll, production]:
    case_and_accents_are_disregarded,
    every_word_must_start_a_word,
    scripts_without_spaces_match_anywhere,
    a_query_is_never_syntax,
    links_are_found_by_their_labels,
    it_finds_what_stands_and_nothing_deleted,
    mutes_and_trust_apply_when_searching,
    pages_go_from_new_to_old_in_all_channels_or_one,
    a_hit_opens_in_its_place_offline,
    it_says_how_far_back_it_reaches,
    a_channel_that_the_user_has_left_is_not_searched,
);

#[tokio::test]
async fn bad_input_is_named_and_a_cleared_store_has_nothing() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    stage.fill_room(2).await?;
    let members = stage.room.get_members().limit(1).await?;
    let search = bob.chat.search_messages("text");
    for (field, search) in [
        ("store", stage.alice.search_messages("text")),
        ("limit", search.clone().limit(0)),
        ("query", bob.chat.search_messages("é".repeat(1001))),
        ("page", search.clone().page(members.next().unwrap())),
    ] {
        assert_eq!(search.await.unwrap_err().field(), Some(field));
    }
    assert_eq!(stage.room.download_history().await.unwrap_err().field(), Some("store"));

    stage.room.send_text("text").await?;
    bob.view("room").await?;
    assert_eq!(search.clone().await?.items().len(), 1);
    bob.chat.clear_store().await?;
    assert!(search.await?.items().is_empty() && !holds(bob.path(), "text"));
    assert_eq!(bob.room.download_history().await.unwrap_err().kind(), ErrorKind::Store);
    Ok(())
}

#[tokio::test]
async fn what_the_list_has_only_glimpsed_is_not_found_until_it_is_downloaded() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    bob.room.join().await?;
    let sent = send_all(&stage.room, &ids("text ", 2)).await?;
    sent[0].delete().await?;
    let mut list = bob.chat.live_conversations().checked_rows(0).await?;
    stage.room.send_text("text heard").await?;
    until_list(&mut list, |rows| rows[0].unread_count() == 3).await;
    let is_complete = async || {
        bob.chat.search_messages("text").in_channel("room").await.map(|it| it.is_complete())
    };
    assert!(bob.find("text").await?.iter().all(|hit| hit == "{text} heard"));
    assert!(!is_complete().await?);

    bob.room.download_history().await?;
    assert_eq!(bob.find("text").await?, ["{text} heard", "{text} 00001"]);
    assert!(is_complete().await?);
    Ok(())
}

#[tokio::test]
async fn queued_edits_and_deletions_count_at_once() -> Outcome {
    let stage = Stage::new().await?;
    let bob = Device::new(&stage).await?;
    let sent = send_all(&bob.room, &ids("old ", 3)).await?;
    bob.view("room").await?;
    stage.server.faults_for("bob").go_offline();
    sent[0].edit_text("new wording").queue().await?;
    sent[1].delete().queue().await?;
    assert_eq!(bob.find("old").await?, ["{old} 00002"]);
    assert_eq!(bob.find("new").await?, ["{new} wording"]);
    Ok(())
}
