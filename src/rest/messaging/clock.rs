//! The service's clock, in few requests.

use std::time::{Duration, SystemTime};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared, WeakShared},
};
use parking_lot::Mutex;

use super::{HISTORY_LAG, Messaging};
use crate::{
    host::{self, Instant},
    model::{Result, Timetoken},
    transport::Request,
};

/// Clocks drift by a few milliseconds in this time.
const SAMPLE_LIFE: Duration = Duration::from_mins(1);
/// Callers that come within this time of the first share its request.
const GATHERING: Duration = Duration::from_millis(1);

/// What the service's clock read at some instant, as far as that is known.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) earliest: Timetoken,
    pub(crate) latest: Timetoken,
}

impl Moment {
    /// A history read that began now has everything up to this time.
    pub(crate) fn settled(self) -> Timetoken {
        self.earliest.minus(HISTORY_LAG)
    }
}

#[derive(Debug, Clone, Copy)]
struct Sample {
    time: Timetoken,
    asked: Instant,
    answered: Instant,
    /// A suspend stops the monotonic clock on some systems.
    answered_by_wall_clock: SystemTime,
}

impl Sample {
    /// The service read its clock some time between the request and the answer.
    fn at(self, instant: Instant) -> Moment {
        let shifted = |from: Instant| {
            self.time
                .plus(instant.saturating_duration_since(from))
                .minus(from.saturating_duration_since(instant))
        };
        Moment { earliest: shifted(self.answered), latest: shifted(self.asked) }
    }

    fn is_usable(self) -> bool {
        let age = host::elapsed(self.answered);
        let clocks_agree = |wall: Duration| wall.abs_diff(age) < Duration::from_millis(250);
        age < SAMPLE_LIFE
            && host::wall_clock()
                .duration_since(self.answered_by_wall_clock)
                .is_ok_and(clocks_agree)
    }
}

type Asking = BoxFuture<'static, Result<Sample>>;

#[derive(Default)]
pub(super) struct Clock {
    sample: Mutex<Option<Sample>>,
    /// The newest request, until it is sent.
    gathering: Mutex<Option<WeakShared<Asking>>>,
    /// The newest request, until it is answered.
    asking: Mutex<Option<WeakShared<Asking>>>,
}

impl Messaging {
    /// A reading taken after this call began.
    pub(crate) async fn time(&self) -> Result<Timetoken> {
        Ok(self.ask(GATHERING).await?.time)
    }

    /// The time at which this call began. It takes a request only once a minute.
    pub(crate) async fn moment(&self) -> Result<Moment> {
        let now = host::now();
        if let Some(sample) = self.clock.sample.lock().filter(|sample| sample.is_usable()) {
            return Ok(sample.at(now));
        }
        let asking = self.clock.asking.lock().as_ref().and_then(WeakShared::upgrade);
        Ok(asking.unwrap_or_else(|| self.ask(Duration::ZERO)).await?.at(now))
    }

    fn ask(&self, delay: Duration) -> Shared<Asking> {
        let mut gathering = self.clock.gathering.lock();
        if let Some(asking) = gathering.as_ref().and_then(WeakShared::upgrade) {
            return asking;
        }
        let (transport, clock) = (self.transport.clone(), self.clock.clone());
        let asking = async move {
            let waited =
                if delay.is_zero() { Ok(()) } else { transport.runtime().sleep(delay).await };
            *clock.gathering.lock() = None;
            waited?;
            let asked = host::now();
            let answer = transport.call(Request::get("time", "/time/0".to_owned())).await;
            *clock.asking.lock() = None;
            let (time,) = answer?;
            let sample = Sample {
                time,
                asked,
                answered: host::now(),
                answered_by_wall_clock: host::wall_clock(),
            };
            Ok(*clock.sample.lock().insert(sample))
        };
        let asking = asking.boxed().shared();
        (*gathering, *self.clock.asking.lock()) = (asking.downgrade(), asking.downgrade());
        asking
    }
}
