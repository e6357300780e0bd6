//! An app that queues texts, marks conversations as read, and is killed: the outbox's driver and
//! store, as the simulation plays them.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;
use serde_json::{Value, json};
use smol_str::ToSmolStr;
use tokio::sync::oneshot;

use super::{
    MILLISECOND, Micros, SECOND,
    app_readers::{MemoryCache, OutboxReader},
    changes::{ChangeLog, ChangeReader},
    conversation_reader::ConversationReader,
    network::{VAULT, unreachable},
    service::timetoken,
    stranger::strangers_channels,
    world::World,
};
use crate::{
    live::{
        engine::{publisher::Context, registry::FollowerId},
        followers::conversations::list::ConversationList,
    },
    model::{ChannelId, Content, Key, Timetoken},
    outbox::{Attempt, Job, Mode, Outbox},
    rest::messaging::Span,
    store::{JournalEntry, KnownSettings, Recovered, StoredSend},
    unsent::Unsent,
};

pub(super) const ME: &str = "u0";
pub(super) const CHANNELS: [&str; 2] = ["c1", "c2"];

#[derive(Default)]
pub(super) struct App {
    outbox: Option<Arc<Mutex<Outbox>>>,
    list: Option<FollowerId>,
    cache: Arc<MemoryCache>,
    settings: Arc<KnownSettings>,
    journal: Recovered,
    pub(super) changes: ChangeLog,
    /// When the journal will have written all that it has been given.
    journal_idle_at: Micros,
    /// The texts for which `queue_text` has returned, in the order of the calls.
    acknowledged: Vec<(ChannelId, Value)>,
}

impl World {
    pub(super) fn start_app(&mut self) {
        self.app.changes.on_crash();
        let mut outbox = Outbox::new(&self.conditions.config(), self.random.u64(..));
        outbox.recover(self.app.journal.clone(), self.instant());
        self.engine.set_publisher(self.app.outbox.insert(Arc::new(Mutex::new(outbox))).clone());
        if self.run == 0 {
            for channel in CHANNELS.into_iter().chain([VAULT]).map(ChannelId::from) {
                self.service.set(&Key::Channel(channel.clone()), [None; 3], self.now - 1);
                self.service.set(&Key::Membership(ME.into(), channel), [None; 3], self.now - 1);
            }
        }
        for channel in CHANNELS {
            self.open(OutboxReader::open(channel.into()));
            if self.conditions.has_changes {
                self.open(ChangeReader::open(channel.into(), &self.app.changes, self.run));
            }
        }
        let list = ConversationReader::open(
            &self.app.cache,
            self.mutes.clone(),
            self.app.settings.clone(),
            &self.conditions,
        );
        self.app.list = Some(self.open(list));
        self.with_outbox(|outbox, context| outbox.announce(context));
    }

    pub(super) fn use_app(&mut self) {
        let (channel, now) = (self.pick_channel(), self.now);
        self.note(|| format!("the app uses {channel}"));
        if self.conditions.has_changes && self.chance(60) {
            return self.queue_change(&channel);
        }
        match self.random.u32(..12) {
            10.. => self.toggle_setting(&channel),
            0 => self.look_at(vec![channel]),
            1 => drop(self.with_outbox(|outbox, context| {
                outbox.keep_position(&channel, timetoken(now), oneshot::channel().0, context)
            })),
            _ => {
                let send = Unsent::new(
                    now.to_smolstr(),
                    &ME.into(),
                    channel,
                    Content::new(json!(now.to_string())),
                    self.wall_clock(),
                );
                self.with_outbox(|outbox, context| {
                    outbox.submit(&send, Mode::Queued, context).unwrap();
                });
            }
        }
    }

    /// A cold start checks each row once, which is enough unless history trails. A stranger can
    /// take the top row, so then the user looks at the others too.
    pub(super) fn settle_app(&mut self) {
        if self.conditions.has_stranger {
            let friendly = CHANNELS.map(ChannelId::from);
            self.look_at(strangers_channels().into_iter().chain(friendly).collect());
        } else if self.conditions.history_lag > 0 {
            self.look_at(CHANNELS.map(ChannelId::from).to_vec());
        }
    }

    pub(super) fn check_app(&mut self) {
        assert!(
            self.with_outbox(|outbox, _| outbox.unsent()).is_none_or(|unsent| unsent.is_empty()),
            "texts are still queued"
        );
        assert!(
            self.app.journal.sends.is_empty() && self.app.journal.positions.is_empty(),
            "{:?}",
            self.app.journal
        );
        self.app.changes.check(&self.service, &mut self.tally);
        self.tally.count("acknowledged texts", self.app.acknowledged.len());
        for channel in CHANNELS.map(ChannelId::from) {
            let own = self.service.messages(&channel).filter(|post| post.send_key.is_some());
            let (repeats, firsts): (Vec<_>, Vec<_>) =
                own.partition(|post| self.service.is_repeat(&channel, post));
            let owed =
                self.app.acknowledged.iter().filter(|(to, _)| *to == channel).map(|(_, text)| text);
            assert!(
                firsts
                    .iter()
                    .filter_map(|post| Some(&*post.text()?.markup))
                    .eq(owed.filter_map(Value::as_str)),
                "texts on {channel} were lost or reordered"
            );
            assert!(
                repeats.is_empty() || self.conditions.late_publishes,
                "a text was needlessly sent twice"
            );
            self.tally.count("repeated sends", repeats.len());
        }
    }

    /// Returns when the outbox next has something to do.
    pub(super) fn advance_outbox(&mut self) -> Option<Instant> {
        let (jobs, deadline) = self.with_outbox(Outbox::advance)?;
        for job in jobs {
            match job {
                Job::Record(entry, _) => self.record(entry, |_| {}),
                Job::Publish { send, .. } => {
                    let attempt =
                        Attempt { began: self.instant(), by_wall_clock: self.wall_clock() };
                    let entry =
                        JournalEntry::Attempted(send.id.clone(), Some(attempt.by_wall_clock));
                    self.record(entry, move |world| {
                        if send.intent().is_some() {
                            world.carry_out(send, attempt);
                        } else {
                            world.publish(send, attempt);
                        }
                    });
                }
                Job::Probe(send) => self.travel_in_this_run(move |world| {
                    let error = world.is_failing().then(unreachable);
                    world.with_outbox(|outbox, context| {
                        outbox.on_probed(&send, error.as_ref(), context);
                    });
                }),
                Job::Look(send, _) if send.intent().is_some() => self.confirm_change(send),
                Job::Look(send, attempt) => self.look(send, attempt),
                Job::WritePosition(channel, position) => self.write_position(channel, position),
                Job::FollowUp(..) | Job::Barrier(_) => {}
            }
        }
        deadline
    }

    pub(super) fn with_outbox<R>(
        &mut self,
        action: impl FnOnce(&mut Outbox, &mut Context) -> R,
    ) -> Option<R> {
        Some(self.engine.with_publisher(self.app.outbox.as_ref()?, self.instant(), action))
    }

    fn look_at(&mut self, channels: Vec<ChannelId>) {
        let Some(list) = self.app.list else { return };
        self.engine.with_follower(list, self.instant(), |list: &mut ConversationList, context| {
            list.set_visible(channels, context);
        });
    }

    pub(super) fn wall_clock(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(self.now)
    }

    /// A crash loses the entries that are not written yet.
    fn record(&mut self, entry: JournalEntry, then: impl FnOnce(&mut Self) + 'static) {
        self.app.journal_idle_at =
            self.app.journal_idle_at.max(self.now) + self.random.u64(1..20 * MILLISECOND);
        let run = self.run;
        self.after(self.app.journal_idle_at - self.now, move |world| {
            if world.run != run {
                return;
            }
            let Recovered { sends, positions } = &mut world.app.journal;
            match entry {
                JournalEntry::Queued(send) => {
                    let Unsent { id, channel, content, queued_at, .. } = &*send;
                    match sends.iter_mut().find(|stored| stored.id == *id) {
                        Some(stored) => stored.content = content.clone(),
                        None => sends.push(StoredSend {
                            id: id.clone(),
                            channel: channel.clone(),
                            content: content.clone(),
                            queued_at: *queued_at,
                            attempted_at: None,
                            sent_at: None,
                            failure: None,
                        }),
                    }
                    if send.intent().is_none() {
                        world.app.acknowledged.push((channel.clone(), content.payload.clone()));
                    }
                    world.app.changes.on_recorded(id);
                    world
                        .with_outbox(|outbox, context| outbox.on_recorded(&send, &Ok(()), context));
                }
                JournalEntry::Attempted(id, at) => sends
                    .iter_mut()
                    .filter(|send| send.id == id)
                    .for_each(|send| send.attempted_at = at),
                JournalEntry::Sent(id, at) => sends
                    .iter_mut()
                    .filter(|send| send.id == id)
                    .for_each(|send| send.sent_at = Some(at)),
                JournalEntry::FollowUp(..) => unreachable!("no edit here adds a mention"),
                JournalEntry::Failed(id, error) => panic!("{id} failed: {error}"),
                JournalEntry::Removed(id) => {
                    sends.retain(|send| send.id != id);
                    world.app.changes.on_recorded(&id);
                }
                JournalEntry::Position(channel, position) => {
                    positions.retain(|(other, _)| *other != channel);
                    positions.extend(position.map(|position| (channel, position)));
                }
            }
            then(world);
        });
    }

    /// The request goes on even if the client is killed.
    fn publish(&mut self, send: Arc<Unsent>, attempt: Attempt) {
        let run = self.run;
        self.travel(move |world| {
            let is_lost = !world.quiet && world.chance(world.conditions.lost_answers);
            let outcome = if world.network.offline {
                Err(unreachable().with_unsent(world.random.bool()))
            } else if is_lost {
                world.tally.count("lost answers", 1);
                match world.random.u32(..3) {
                    0 => drop(world.store_message(&send)),
                    1 if world.conditions.late_publishes => {
                        let (late, delay) = (send.clone(), world.random.u64(..10 * SECOND));
                        world.after(delay, move |world| {
                            world.store_message(&late);
                        });
                    }
                    _ => {}
                }
                Err(unreachable())
            } else {
                Ok(world.store_message(&send))
            };
            if world.run == run {
                world.travel_in_this_run(move |world| {
                    world.note(|| format!("publishing {}: {outcome:?}", send.id));
                    world.with_outbox(|outbox, context| {
                        outbox.on_published(&send, attempt, outcome, context);
                    });
                });
            }
        });
    }

    fn store_message(&mut self, send: &Unsent) -> Timetoken {
        let (post, body) = self.service.publish(
            &send.channel,
            ME,
            &send.content.payload,
            Some(&send.id),
            self.now,
        );
        self.note(|| format!("stored {} on {}", send.id, send.channel));
        self.announce((body, vec![send.channel.clone()]));
        post.timetoken
    }

    fn look(&mut self, send: Arc<Unsent>, attempt: Attempt) {
        let since = timetoken(self.now).minus(attempt.age(self.instant(), self.wall_clock()));
        self.travel_in_this_run(move |world| {
            let span = Span { since: Some(since), ..Span::plain(send.channel.clone(), usize::MAX) };
            let stored = world
                .service
                .history(&span, timetoken(world.now - world.conditions.history_lag))
                .posts;
            let found = stored.into_iter().find(|post| post.send_key.as_ref() == Some(&send.key));
            let found = if world.is_failing() { Err(unreachable()) } else { Ok(found) };
            world.travel_in_this_run(move |world| {
                world.with_outbox(|outbox, context| outbox.on_looked(&send, found, context));
            });
        });
    }

    /// The model's read position is the time of the write that set the membership's name.
    fn write_position(&mut self, channel: ChannelId, position: Timetoken) {
        self.travel_in_this_run(move |world| {
            let key = Key::Membership(ME.into(), channel.clone());
            let error = world.is_failing().then(unreachable);
            if error.is_none() && world.service.objects.contains_key(&key) {
                world.last_writes.note(&key, world.service.objects.get(&key).cloned(), world.now);
                let announcement = world.service.set(&key, [Some(true), None, None], world.now);
                world.announce(announcement);
            }
            world.travel_in_this_run(move |world| {
                world.with_outbox(|outbox, context| {
                    outbox.on_position_written(&channel, position, error.as_ref(), context)
                });
            });
        });
    }
}
