//! The clock and the story: who writes, watches and reads, and when.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::json;
use tokio::sync::oneshot;

use super::{
    Conditions, MILLISECOND, Micros, SECOND, Tally,
    app::App,
    network::{Network, VAULT},
    readers::{ListReader, MessageReader, Opened, Reader, StateReader, TimelineReader},
    service::Service,
    stale_reads::LastWrites,
};
use crate::{
    live::{
        engine::{OwnWrite, machine::Engine, registry::FollowerId},
        followers::timeline::{Timeline, Way},
    },
    model::{Body, ChannelId, ConnectionState, Key, Listing, Owner},
    store::Mutes,
};

const STEPS: usize = 250;
const START: Micros = 100 * SECOND;
/// Longer than any pause that the engine takes, and than every outage of one run.
const SETTLING_TIME: Micros = 600 * SECOND;

type Step = Box<dyn FnOnce(&mut World)>;

struct Watch {
    id: FollowerId,
    reader: Box<dyn Reader>,
    /// The chance, in percent, that it reads after each step.
    eagerness: u32,
}

pub(super) struct World {
    pub(super) conditions: Conditions,
    pub(super) random: fastrand::Rng,
    pub(super) now: Micros,
    pub(super) engine: Engine,
    pub(super) service: Service,
    pub(super) network: Network,
    pub(super) story: Vec<String>,
    /// No more writes or faults begin.
    pub(super) quiet: bool,
    pub(super) tally: Tally,
    /// Counts the client's restarts.
    pub(super) run: u32,
    pub(super) app: App,
    /// They outlast a crash.
    pub(super) mutes: Arc<Mutes>,
    pub(super) last_writes: LastWrites,
    pub(super) screens: Vec<FollowerId>,
    epoch: Instant,
    agenda: BTreeMap<(Micros, u64), Step>,
    scheduled: u64,
    watches: Vec<Watch>,
    items_read: usize,
}

impl World {
    pub(super) fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let conditions = Conditions::pick(seed, &mut random);
        Self {
            engine: Engine::new(&conditions.config(), seed),
            conditions,
            random,
            now: START,
            service: Service::default(),
            network: Network::default(),
            story: Vec::new(),
            quiet: false,
            tally: Tally::default(),
            run: 0,
            app: App::default(),
            mutes: Arc::default(),
            last_writes: LastWrites::default(),
            screens: Vec::new(),
            epoch: Instant::now(),
            agenda: BTreeMap::new(),
            scheduled: 0,
            watches: Vec::new(),
            items_read: 0,
        }
    }

    /// Returns how many items the readers saw.
    pub(super) fn run(&mut self) -> usize {
        if self.conditions.has_stranger {
            self.set_strangers_scene();
        }
        if self.conditions.app_crashes.is_some() {
            self.start_app();
        }
        // Floods make a story longer by themselves.
        for _ in 0..if self.conditions.has_stranger { STEPS * 4 / 5 } else { STEPS } {
            let pause = self.random.u64(..self.conditions.pace);
            self.run_until(self.now + pause);
            self.improvise();
        }
        self.quiet = true;
        self.run_until(self.now + SETTLING_TIME);
        self.settle_app();
        self.run_until(self.now + SETTLING_TIME);
        self.check_app();

        let status = self.engine.status();
        assert!(
            matches!(status.state(), ConnectionState::Connected | ConnectionState::Idle),
            "{status:?}"
        );
        assert!(!status.is_catching_up() && status.error().is_none(), "{status:?}");
        assert!(self.agenda.is_empty(), "the engine is still making requests");
        for watch in &mut self.watches {
            self.items_read += watch.reader.read(&self.service, self.now);
            watch.reader.check(&self.service, &mut self.tally);
        }
        self.items_read
    }

    pub(super) fn instant(&self) -> Instant {
        self.epoch + Duration::from_micros(self.now)
    }

    pub(super) fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    pub(super) fn after(&mut self, delay: Micros, step: impl FnOnce(&mut Self) + 'static) {
        self.scheduled += 1;
        self.agenda.insert((self.now + delay, self.scheduled), Box::new(step));
    }

    pub(super) fn note(&mut self, line: impl FnOnce() -> String) {
        self.story.push(format!("{} {}", self.now, line()));
    }

    /// Each step takes a microsecond, so that no two writes share a time.
    fn run_until(&mut self, end: Micros) {
        loop {
            let outbox_timer = self.advance_outbox();
            for command in self.engine.advance(self.instant()) {
                self.start(command);
            }
            std::mem::take(&mut self.engine.wakes).fire();
            for watch in &mut self.watches {
                if self.random.u32(..100) < watch.eagerness {
                    self.items_read += watch.reader.read(&self.service, self.now);
                }
            }
            let timer = self
                .engine
                .deadline()
                .into_iter()
                .chain(outbox_timer)
                .min()
                .map(|at| (at - self.epoch).as_micros().try_into().unwrap());
            let step = self.agenda.keys().next().map(|(at, _)| *at);
            let next = timer.into_iter().chain(step).min().filter(|next| *next <= end);
            self.now = next.unwrap_or(end).max(self.now + 1);
            if next.is_none() {
                return;
            }
            if next == step {
                self.agenda.pop_first().unwrap().1(self);
            }
        }
    }

    fn improvise(&mut self) {
        if !self.network.offline && self.chance(self.conditions.outages) {
            return self.begin_outage();
        }
        if let Some(crashes) = self.conditions.app_crashes {
            if self.chance(crashes) {
                return self.crash();
            }
            if self.chance(15) {
                return self.use_app();
            }
        }
        if self.conditions.has_stranger && self.chance(30) {
            return self.stir_stranger();
        }
        if self.conditions.has_crowd && self.chance(25) {
            return self.stir_crowd();
        }
        if self.conditions.has_screens && self.chance(30) {
            return self.stir_screens();
        }
        let channel = self.pick_channel();
        match self.random.u32(..100) {
            0..10 => self.watch(),
            10..13 if !self.watches.is_empty() => {
                let watch = self.watches.swap_remove(self.random.usize(..self.watches.len()));
                self.note(|| format!("dropped {:?}", watch.id));
                self.engine.unfollow(watch.id, self.instant());
            }
            13..15 if !self.watches.is_empty() => {
                let id = self.watches[self.random.usize(..self.watches.len())].id;
                self.note(|| format!("{id:?} loads older"));
                self.engine.with_follower(id, self.instant(), |timeline: &mut Timeline, _| {
                    timeline.load(Way::Older, 3, oneshot::channel().0);
                });
            }
            15..30 => self.write(move |world| {
                let channel = if world.chance(10) { VAULT.into() } else { channel };
                let payload =
                    if world.chance(85) { json!(world.now.to_string()) } else { json!({}) };
                let (post, body) = world.service.publish(&channel, "u1", &payload, None, world.now);
                world.note(|| format!("published on {channel}"));
                world.announce((body, vec![channel.clone()]));
                Some(OwnWrite::Post(channel, post))
            }),
            30..40 => self.write(move |world| {
                let (added, action) = world.service.act(&channel, &mut world.random, world.now)?;
                world
                    .note(|| format!("action {} on {}: {added}", action.timetoken, action.message));
                world.announce((
                    Body::Action { added, action: action.clone() },
                    vec![channel.clone()],
                ));
                Some(OwnWrite::Action { channel, added, action })
            }),
            _ => self.write(|world| Some(world.change_object())),
        }
    }

    /// Most writes are other clients'. One's own are also reported when their answer arrives.
    fn write(&mut self, write: impl FnOnce(&mut Self) -> Option<OwnWrite> + 'static) {
        if self.network.offline || self.chance(75) {
            write(self);
            return;
        }
        let started = self.engine.next_tick(self.instant());
        self.travel_in_this_run(move |world| {
            let Some(written) = write(world) else { return };
            let made = world.now;
            world.travel_in_this_run(move |world| {
                world.note(|| format!("the answer to the own write at {made} arrives"));
                world.engine.on_write(started, &written, world.instant());
            });
        });
    }

    fn change_object(&mut self) -> OwnWrite {
        let key = self.pick_key();
        self.change(key)
    }

    pub(super) fn change(&mut self, key: Key) -> OwnWrite {
        let deletes = self.chance(25);
        self.note(|| format!("{} {key:?}", if deletes { "deleted" } else { "set" }));
        let before = self.service.objects.get(&key).cloned();
        let announcement = if deletes {
            self.service.delete(&key, self.conditions.referential_integrity, self.now)
        } else {
            let fields = [(); 3].map(|()| self.chance(50).then(|| self.chance(80)));
            Some(self.service.set(&key, fields, self.now))
        };
        if let Some(announcement) = announcement {
            self.last_writes.note(&key, before, self.now);
            self.announce(announcement);
        }
        let record = self.service.objects.get(&key).cloned();
        let (owner, id) = match key {
            Key::User(user) => return OwnWrite::Object(Owner::User(user), record),
            Key::Channel(channel) => return OwnWrite::Object(Owner::Channel(channel), record),
            Key::Membership(user, channel) if self.chance(50) => (Owner::User(user), channel.0),
            Key::Membership(user, channel) => (Owner::Channel(channel), user.0),
        };
        let entry = self.service.row(&Listing::Memberships(owner.clone()), &id);
        OwnWrite::Membership(owner, id, entry)
    }

    fn begin_outage(&mut self) {
        let (suspended, buffer_expires) = (self.chance(30), self.chance(50));
        // An outage that no request notices, and that yet empties the buffer, would leave no trace.
        let length =
            3 * self.conditions.latency + self.random.u64(MILLISECOND..40 * self.conditions.pace);
        self.note(|| "offline".to_owned());
        self.go_offline(suspended);
        self.after(length, move |world| {
            world.note(|| "online".to_owned());
            world.go_online(buffer_expires);
            if suspended {
                world.engine.restart(true, world.instant());
            }
        });
    }

    fn watch(&mut self) {
        let channel = self.pick_channel();
        let opened = match self.random.u32(..12) {
            0..5 => {
                // The snapshot may be well out of date by the time that it is watched.
                let key = self.pick_key();
                let Some(snapshot) = self.service.objects.get(&key).cloned() else { return };
                let delay = self.random.u64(..5 * self.conditions.pace);
                return self.after(delay, |world| {
                    world.open(StateReader::open(key, snapshot, &world.conditions));
                });
            }
            5 | 6 => ListReader::open(Owner::Channel(channel), false),
            7 => {
                // Only a followed channel's deletion is heard of, and it can take memberships along.
                let follow = self.conditions.referential_integrity || self.chance(50);
                ListReader::open(Owner::User(self.pick_user()), follow)
            }
            8 | 9 => MessageReader::open(channel, &self.conditions),
            10 => MessageReader::open(VAULT.into(), &self.conditions),
            _ => TimelineReader::open(channel, self.mutes.clone()),
        };
        self.open(opened);
    }

    /// Everything in memory is lost, and the client starts again from its store.
    fn crash(&mut self) {
        self.note(|| "killed".to_owned());
        self.tally.count("crashes", 1);
        self.run += 1;
        self.watches.clear();
        self.screens.clear();
        self.last_writes = LastWrites::default();
        self.drop_connections();
        self.engine = Engine::new(&self.conditions.config(), self.random.u64(..));
        self.start_app();
    }

    pub(super) fn open(&mut self, Opened { name, follower, opener, reader }: Opened) -> FollowerId {
        let id = self.engine.follow(follower, opener, self.instant());
        self.note(|| format!("{id:?} watches {name}"));
        let eagerness = self.random.choice([100, 100, 10, 0]).unwrap();
        self.watches.push(Watch { id, reader, eagerness });
        id
    }

    pub(super) fn pick_user(&mut self) -> crate::model::UserId {
        format!("u{}", self.random.u32(..4)).into()
    }

    pub(super) fn pick_channel(&mut self) -> ChannelId {
        format!("c{}", self.random.u32(1..3)).into()
    }

    fn pick_key(&mut self) -> Key {
        match self.random.u32(..10) {
            0..3 => Key::User(self.pick_user()),
            3 => Key::Channel(self.pick_channel()),
            _ => Key::Membership(self.pick_user(), self.pick_channel()),
        }
    }
}
