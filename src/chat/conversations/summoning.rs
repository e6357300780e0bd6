//! Answers the summonses that a live list passes on.

use std::{iter, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use tokio::sync::mpsc::Receiver;

use crate::{
    chat::{client::chat::Chat, messages::following::Answer},
    host,
    live::followers::conversations::summonses::Summons,
    model::{Map, Result},
    rest::messaging::HISTORY_LAG,
    transport::{Backoff, CONCURRENT_REQUESTS},
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);

/// What came of trying some summonses once.
#[derive(Default)]
pub(super) struct Round {
    pub(super) follows_more: bool,
    /// Those that are worth another try.
    pub(super) open: Vec<Summons>,
}

impl Chat {
    pub(super) async fn answer_waiting(
        &self,
        open: Vec<Summons>,
        waiting: &mut Receiver<Summons>,
    ) -> Round {
        let mut by_thread: Map<_, Vec<_>> = Map::default();
        for summons in open.into_iter().chain(iter::from_fn(|| waiting.try_recv().ok())) {
            by_thread.entry(summons.thread.clone()).or_default().push(summons);
        }
        let rounds: Vec<_> = by_thread.into_values().map(|all| self.answer_earliest(all)).collect();
        let mut rounds = stream::iter(rounds).buffer_unordered(CONCURRENT_REQUESTS);
        let mut whole = Round::default();
        while let Some(round) = rounds.next().await {
            whole.follows_more |= round.follows_more;
            whole.open.extend(round.open);
        }
        whole
    }

    /// Of one thread's, the earliest that is true says where its unread replies begin.
    async fn answer_earliest(&self, summonses: Vec<Summons>) -> Round {
        let (mut summonses, mut open) = (summonses.into_iter(), Vec::new());
        while let Some(summons) = summonses.next() {
            match self.answer_once(&summons).await {
                Ok(Answer::Followed) => return Round { follows_more: true, open: Vec::new() },
                Ok(Answer::Declined) => {}
                Ok(Answer::Unproven) => open.push(summons),
                Err(error) if error.is_transient() || error.awaits_token() => {
                    open.extend(iter::once(summons).chain(&mut summonses));
                }
                Err(error) => {
                    tracing::debug!(error = %error.for_log(), "a thread was not followed");
                    break;
                }
            }
        }
        Round { follows_more: false, open }
    }

    /// It stays unproven only for as long as history can trail it.
    async fn answer_once(&self, summons: &Summons) -> Result<Answer> {
        let began = self.messaging().moment().await?;
        Ok(match self.answer_summons(summons).await? {
            Answer::Unproven if summons.sent_at <= began.settled() => Answer::Declined,
            answer => answer,
        })
    }

    /// It ends with the list, which holds the sender.
    pub(super) fn keep_answering(&self, mut open: Vec<Summons>, mut waiting: Receiver<Summons>) {
        let (client, stopped) = (Arc::downgrade(&self.client), self.hub().stopped());
        let pauses = Backoff::new(FIRST_PAUSE, self.client.max_reconnect_delay);
        self.client.transport.runtime().spawn(async move {
            let answering = async {
                let mut failures = 0_u32;
                loop {
                    failures = if open.is_empty() { 0 } else { failures.saturating_add(1) };
                    let pause = pauses.pause(failures, fastrand::u64(..)).max(HISTORY_LAG / 4);
                    tokio::select! {
                        summons = waiting.recv() => open.push(summons?),
                        () = host::sleep(pause), if !open.is_empty() => {}
                    }
                    // It keeps the client alive for one round at most.
                    let chat = Self { client: client.upgrade()? };
                    open = chat.answer_waiting(open, &mut waiting).await.open;
                }
            };
            tokio::select! {
                None::<()> = answering => {}
                () = stopped => {}
            }
        });
    }
}
