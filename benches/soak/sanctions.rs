//! Members are removed, banned or muted for a while, and then let back.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use tokio::{
    task::{Id, JoinSet},
    time::{Instant, sleep},
};

use crate::{
    Result,
    copies::{Change, ask_for_change},
    ledger::{Absence, Ledger},
    link::Target,
    scene,
};

/// No fault keeps both copies from the server for so long.
const DEADLINE: Duration = Duration::from_mins(2);
/// A refusal that was on its way has arrived by then.
const LAST_REFUSAL: Duration = Duration::from_secs(5);

pub(crate) struct Sanctions {
    copies: [Target; 2],
    ledger: Ledger,
    running: JoinSet<Result>,
    /// The room and user of each. Two at once would leave it open which came last.
    subjects: HashMap<Id, (String, String)>,
}

impl Sanctions {
    pub(crate) fn new(copies: [Target; 2], ledger: Ledger) -> Self {
        Self { copies, ledger, running: JoinSet::new(), subjects: HashMap::new() }
    }

    /// Takes on one of the client's home rooms, and asks the copy `first` first.
    pub(crate) fn begin(&mut self, client: usize, first: usize) -> Result {
        while let Some(ended) = self.running.try_join_next_with_id() {
            let (id, outcome) = ended?;
            self.subjects.remove(&id);
            outcome?;
        }
        let subject =
            (scene::home_rooms(client)[fastrand::usize(..2)].clone(), scene::user(client));
        if !self.subjects.values().any(|other| *other == subject) {
            let (room, user) = subject.clone();
            let sanction =
                Sanction { copies: self.copies.clone(), ledger: self.ledger.clone(), room, user };
            self.subjects.insert(self.running.spawn(sanction.run(first)).id(), subject);
        }
        Ok(())
    }

    /// Waits until everyone is back.
    pub(crate) async fn finish(self) -> Result {
        self.running.join_all().await.into_iter().collect()
    }
}

struct Sanction {
    copies: [Target; 2],
    ledger: Ledger,
    room: String,
    user: String,
}

impl Sanction {
    async fn run(self, first: usize) -> Result {
        let (change, undoing) = match fastrand::u8(..6) {
            0..3 => (Change::Remove, Change::Add),
            3..5 => (Change::Ban, Change::Lift),
            _ => (Change::Silence, Change::Lift),
        };
        let length = Duration::from_millis(fastrand::u64(500..30_000));
        if change == Change::Silence {
            self.make(change, first).await?;
            sleep(length).await;
            return self.make(undoing, fastrand::usize(..2)).await;
        }
        let possible = self.begin_in(&mut self.ledger.entries().possible_absences);
        self.make(change, first).await?;
        let certain = self.begin_in(&mut self.ledger.entries().absences);
        sleep(length).await;
        self.ledger.entries().absences[certain].until = Some(SystemTime::now());
        self.make(undoing, fastrand::usize(..2)).await?;
        self.ledger.entries().possible_absences[possible].until =
            Some(SystemTime::now() + LAST_REFUSAL);
        Ok(())
    }

    fn begin_in(&self, absences: &mut Vec<Absence>) -> usize {
        let (room, user) = (self.room.clone(), self.user.clone());
        absences.push(Absence { room, user, since: SystemTime::now(), until: None });
        absences.len() - 1
    }

    /// After a failure, it is repeated on the other copy.
    async fn make(&self, change: Change, mut copy: usize) -> Result {
        let (Self { room, user, .. }, began) = (self, Instant::now());
        while began.elapsed() < DEADLINE {
            let address = *self.copies[copy].lock();
            if let Some(address) = address {
                let failure = ask_for_change(address, change, room, user).await.err();
                let failure = failure.map(|error| match error.status() {
                    Some(_) => "failed".to_owned(),
                    None => "cut short".to_owned(),
                });
                self.ledger.note_outcome(&format!("members: {change:?}"), failure.clone());
                if failure.is_none() {
                    return Ok(());
                }
            }
            copy = 1 - copy;
            sleep(Duration::from_millis(100)).await;
        }
        Err(format!("neither copy could {change:?} {user} in {room}").into())
    }
}
