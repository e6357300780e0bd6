//! An engine with every kind of follower on the channel `c`, for fuzzed events to hit.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    engine::{
        Follower, Found, Read,
        machine::{Command, Engine},
    },
    followers::{
        conversations::{
            list::ConversationList,
            options::{ListOptions, Scope},
            rules::Rules,
        },
        feed::{Feed, distinct_object_events},
        message_feed::{FeedSettings, MessageFeed},
        occupancy::Occupancy,
        roster::{Roster, RosterSettings},
        timeline::{Timeline, TimelineSettings, details::DetailSettings},
        typists::Typists,
        watcher::{Watch, Watcher},
    },
};
use crate::{
    config::Config,
    model::{ChannelId, Entry, Key, Listing, Map, Owner, Record, Stamp, Timetoken},
    realtime::Answer,
    rest::messaging::{Moment, Stretch},
    stream::{Changes, Events, States, mailbox},
};

fn detailed_timeline(channel: ChannelId, rules: &Arc<dyn Rules>) -> TimelineSettings {
    let details = DetailSettings {
        bystander: rules.clone(),
        lists_no_users: Arc::default(),
        cached_authors: Vec::new(),
    };
    TimelineSettings {
        shows_unsent: true,
        details: Some(details),
        ..TimelineSettings::new(channel, rules.clone(), 1, 2)
    }
}

pub(crate) fn deliver(answer: Answer, rules: Arc<dyn Rules>) {
    let (channel, start, second) = (|| ChannelId::from("c"), Timetoken(1), Duration::from_secs(1));
    let mut record = Record::default();
    record.updated = Some(Stamp::from_micros(1));
    let record = Arc::new(record);
    let watcher = |key| {
        Box::new(Watcher::new(
            key,
            record.clone(),
            Watch::Both,
            Arc::new(mailbox(States::new(1)).0),
            0,
        ))
    };
    let conversations =
        RosterSettings { follows: |_| true, ..RosterSettings::new(Owner::User("me".into())) };
    let timeline = detailed_timeline(channel(), &rules);
    let feed = FeedSettings {
        refill_limit: 2,
        wanted: |_| true,
        reader: mailbox(Events::new(4)).0.into(),
    };
    let options = ListOptions {
        drafts: Arc::default(),
        scope: Scope::Conversations,
        top: 1,
        shows_archived: false,
        settings: Arc::default(),
        followed: Arc::default(),
        summoner: tokio::sync::mpsc::channel(1).0,
    };
    let followers: [Box<dyn Follower>; 9] = [
        watcher(Key::Channel(channel())),
        watcher(Key::Membership("u".into(), channel())),
        Box::new(Roster::new(
            RosterSettings::new(Owner::Channel(channel())),
            None,
            Some(mailbox(Changes::new()).0),
        )),
        Box::new(ConversationList::new(
            conversations,
            rules,
            options,
            None,
            mailbox(Changes::new()).0,
        )),
        Box::new(Feed {
            channels: vec![channel()],
            opened_at: start,
            pick: distinct_object_events(),
            reader: mailbox(Events::new(4)).0,
        }),
        Box::new(MessageFeed::new(channel(), feed)),
        Box::new(Timeline::new(timeline, mailbox(Changes::new()).0)),
        Box::new(Occupancy::new(channel(), start, mailbox(States::new(1)).0)),
        Box::new(Typists::new(channel(), "me".into(), start, second, mailbox(States::new(1)).0)),
    ];
    let (mut engine, mut now) = (Engine::new(&Config::new("unused", "me"), 0), Instant::now());
    for follower in followers {
        engine.follow(follower, None, now);
    }
    let cursor = answer.cursor;
    let (mut answer, mut waiting) = (Some(answer), None);
    for step in 0..6 {
        now += second;
        if let Some((poll, answer)) =
            waiting.take_if(|_| step == 4).zip(answer.take_if(|_| step == 4))
        {
            engine.on_answer(&poll, Ok(answer), now);
        }
        for command in engine.advance(now) {
            match command {
                Command::Poll(poll) if poll.cursor.is_some() => waiting = Some(poll),
                Command::Poll(poll) => {
                    engine.on_answer(&poll, Ok(Answer { cursor, events: Vec::new() }), now);
                }
                Command::Read(job) => {
                    let rows = ["c", "u"].map(|id| Entry {
                        id: id.into(),
                        record: record.clone(),
                        side: Some(record.clone()),
                    });
                    let began = Moment { earliest: start, latest: start };
                    let found = match job.read {
                        Read::Time => Found::Time(start),
                        Read::History(_) => Found::History { began, stretch: Stretch::default() },
                        Read::Latest(..) => Found::Latest { began, pages: Map::default() },
                        Read::Counts(_) => Found::Counts(Map::default()),
                        Read::Occupants(_) => Found::Occupants([].into()),
                        _ => Found::rows(Listing::Users, rows),
                    };
                    engine.on_read(&job, &Ok(found), now);
                }
                _ => {}
            }
        }
    }
}
