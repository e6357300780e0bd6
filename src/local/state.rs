//! What all requests share, and the transaction in which each one runs.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rusqlite::Connection;

use super::{
    access::Access,
    builder::Settings,
    bus::{Bus, Content, Event, Topic},
    clock::{self, Clock, TICKS_PER_SECOND},
    messaging::presence,
    occupancy::Occupancy,
    refusal::Refusal,
    store::{self, Store},
    switchboard::{Losers, Switchboard},
};

/// How long events stay available for catching up: the shortest time that PubNub quotes.
const EVENT_RETENTION: i64 = 5 * 60 * TICKS_PER_SECOND;

pub(super) struct State {
    pub(super) settings: Settings,
    pub(super) switchboard: Arc<Switchboard>,
    pub(super) access: Access,
    /// Signs the storage host's tickets.
    pub(super) storage_key: uuid::Uuid,
    pub(super) bus: Mutex<Bus>,
    core: Mutex<Core>,
}

struct Core {
    db: Connection,
    clock: Clock,
    occupancy: Occupancy,
}

/// One request's access to the data.
pub(super) struct Work<'a> {
    pub(super) db: &'a Connection,
    pub(super) clock: &'a mut Clock,
    pub(super) occupancy: &'a mut Occupancy,
    outbox: Vec<(Topic, i64, Arc<Content>)>,
}

impl Work<'_> {
    /// Queues an event for when the transaction commits, and gives its publish timetoken.
    pub(super) fn emit(&mut self, topic: Topic, content: Arc<Content>) -> i64 {
        let timetoken = self.clock.timetoken();
        self.outbox.push((topic, timetoken, content));
        timetoken
    }
}

impl State {
    pub(super) fn new(settings: Settings, store: Store, switchboard: Arc<Switchboard>) -> Self {
        let clock = Clock::resume(store.clock_ceiling);
        Self {
            access: Access::new(store.revoked),
            storage_key: uuid::Uuid::new_v4(),
            bus: Mutex::new(Bus::new(settings.event_buffer)),
            core: Mutex::new(Core {
                db: store.db,
                clock,
                occupancy: Occupancy::new(settings.announce_max),
            }),
            settings,
            switchboard,
        }
    }

    /// Runs `job` in a transaction. A refusal stores nothing and sends no event.
    ///
    /// Events reach the bus before the lock is released, so no cursor can pass one on its way.
    pub(super) fn transact<T>(
        &self,
        job: impl FnOnce(&mut Work<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let Core { db, clock, occupancy } = &mut *self.core.lock();
        let transaction = db.transaction()?;
        let mut work = Work { db: &transaction, clock, occupancy, outbox: Vec::new() };
        let value = job(&mut work)?;
        let outbox = work.outbox;
        let ceiling = clock.ceiling_due();
        if let Some(ceiling) = ceiling {
            store::save_clock_ceiling(&transaction, ceiling)?;
        }
        transaction.commit()?;
        if let Some(ceiling) = ceiling {
            clock.ceiling_stored(ceiling);
        }
        if !outbox.is_empty()
            && let Losers::Users(lost_for) = self.switchboard.losers()
        {
            let mut bus = self.bus.lock();
            for (topic, timetoken, content) in outbox {
                bus.publish(topic, Event { timetoken, content, lost_for: lost_for.clone() });
            }
        }
        Ok(value)
    }

    /// Sends busy channels their `interval` events, for ever.
    pub(super) async fn report_occupancy(&self) {
        loop {
            tokio::time::sleep(self.settings.presence_interval).await;
            drop(self.transact(|work| presence::end_interval(work, self.settings.presence_deltas)));
        }
    }

    /// Times out silent users and forgets old events, for ever.
    pub(super) async fn keep_house(&self) {
        loop {
            for _ in 0..30 {
                tokio::time::sleep(Duration::from_secs(1)).await;
                // A failure is logged where it arises, and there is nobody else to tell.
                drop(self.transact(|work| presence::time_out(work, Instant::now())));
            }
            self.bus.lock().forget_before(clock::wall() - EVENT_RETENTION);
        }
    }
}
