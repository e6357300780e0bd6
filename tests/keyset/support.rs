//! Ways to wait, and the list of findings.

use std::{error::Error, time::Duration};

use pubnub_chat::{LiveList, Updates};
use serde_json::Value;
use tokio::time::{interval, timeout};

pub(crate) type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) async fn next<T>(stream: &mut Updates<T>) -> Outcome<T> {
    let item = timeout(PATIENCE, stream.next()).await;
    Ok(item.map_err(|_| "no event came: check the switches of the last step")?.ok_or("closed")?)
}

pub(crate) async fn until<T: Clone + PartialEq>(
    list: &mut LiveList<T>,
    holds: impl Fn(&[T]) -> bool,
) -> Outcome {
    while !holds(list.items()) {
        timeout(PATIENCE, list.next())
            .await
            .map_err(|_| "the list never showed it")?
            .ok_or("closed")?;
    }
    Ok(())
}

/// History and presence trail their writes.
pub(crate) async fn eventually(holds: impl AsyncFn() -> Outcome<bool>) -> Outcome {
    let mut checks = interval(Duration::from_millis(500));
    let waiting = async {
        while !holds().await? {
            checks.tick().await;
        }
        Ok(())
    };
    timeout(PATIENCE, waiting).await.map_err(|_| "the last step never showed its result")?
}

/// One failure does not stop the rest, so that a single run tells all.
#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) failed: Vec<String>,
}

impl Findings {
    pub(crate) fn step(&mut self, name: &str, outcome: Outcome) {
        match outcome {
            Ok(()) => println!("[ok] {name}"),
            Err(error) => {
                println!("[FAILED] {name}: {error}");
                self.failed.push(name.to_owned());
            }
        }
    }

    /// `guess` is what the local server does.
    #[expect(clippy::needless_pass_by_value, reason = "both are `json!` literals")]
    pub(crate) fn guess(&mut self, subject: &str, guess: Value, found: Value) {
        let differs = (guess != found).then(|| format!("guessed {guess}, found {found}").into());
        self.step(subject, differs.map_or(Ok(()), Err));
    }
}

pub(crate) fn skip(subject: &str, lack: &str) {
    println!("[skipped] {subject}: it needs {lack}");
}

pub(crate) fn ensure(holds: bool, otherwise: &str) -> Outcome {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}
