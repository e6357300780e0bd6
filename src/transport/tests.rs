//! The transport against a mock of its seam, on a paused clock.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, future, stream};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    Request, Transport,
    exchange::{HttpResponse, MockExchange},
};
use crate::{
    config::Config,
    model::{Error, ErrorKind, Result},
};

fn config() -> Config {
    Config::new("sub", "alice").publish_key("pub").origin("http://127.0.0.1:9")
}

fn over(config: &Config, mock: MockExchange) -> Transport {
    Transport::over(config, |_| Ok(Box::new(mock))).unwrap()
}

fn response(status: u16) -> HttpResponse {
    let body = stream::iter([Ok(Bytes::from_static(br#"[1,"Sent","7"]"#))]).boxed();
    HttpResponse { status, retry_after: None, location: None, length: None, body }
}

fn asks_to_wait(seconds: &str) -> HttpResponse {
    HttpResponse { retry_after: Some(seconds.to_owned()), ..response(429) }
}

fn broken(unsent: bool) -> Error {
    Error::new(ErrorKind::Network, "broken").with_unsent(unsent)
}

/// Expects exactly one request for each answer, and notes when each came.
fn scripted(
    config: &Config,
    answers: Vec<Result<HttpResponse>>,
) -> (Transport, Arc<Mutex<Vec<Instant>>>) {
    let (mut mock, times) = (MockExchange::new(), Arc::<Mutex<Vec<Instant>>>::default());
    let (noted, mut answers) = (times.clone(), answers.into_iter());
    mock.expect_send().times(answers.len()).returning(move |_| {
        noted.lock().push(Instant::now());
        future::ready(answers.next().unwrap()).boxed()
    });
    (over(config, mock), times)
}

fn pauses(times: &Mutex<Vec<Instant>>) -> Vec<Duration> {
    times.lock().windows(2).map(|pair| pair[1] - pair[0]).collect()
}

async fn read(transport: &Transport) -> Result<Bytes> {
    transport.send(&Request::get("read", "/read".to_owned())).await
}

async fn publish(transport: Transport) -> Result<Bytes> {
    transport.send(&Request::post("publish", "/publish".to_owned(), &"hi")?).await
}

#[tokio::test(start_paused = true)]
async fn a_read_is_repeated_after_each_kind_of_passing_fault() {
    let answers = vec![Ok(response(503)), Err(broken(false)), Ok(response(429)), Ok(response(200))];
    assert!(read(&scripted(&config(), answers).0).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_not_repeated() {
    for status in [400, 403, 404, 412] {
        let (transport, _) = scripted(&config(), vec![Ok(response(status))]);
        assert_eq!(read(&transport).await.unwrap_err().status(), Some(status));
    }
}

#[tokio::test(start_paused = true)]
async fn pauses_double_up_to_a_cap_and_the_retries_run_out() {
    let (transport, times) =
        scripted(&config().retries(8), (0..9).map(|_| Ok(response(503))).collect());
    assert_eq!(read(&transport).await.unwrap_err().kind(), ErrorKind::Service);
    for (pause, least) in
        pauses(&times).into_iter().zip([100, 200, 400, 800, 1600, 2000, 2000, 2000])
    {
        // Jitter adds up to as much again, and the timer rounds up.
        assert!(
            (least - 1..=least * 2 + 1).contains(&pause.as_millis()),
            "{pause:?} for {least} ms"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn retry_after_is_added_to_the_pause() {
    let answers = vec![Ok(asks_to_wait(" 7")), Ok(asks_to_wait("soon")), Ok(response(200))];
    let (transport, times) = scripted(&config(), answers);
    read(&transport).await.unwrap();
    assert_eq!(pauses(&times).iter().map(Duration::as_secs).collect::<Vec<_>>(), [7, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_long_retry_after_goes_to_the_caller_at_once() {
    let ((transport, _), began) =
        (scripted(&config(), vec![Ok(asks_to_wait("31"))]), Instant::now());
    assert_eq!(read(&transport).await.unwrap_err().retry_after(), Some(Duration::from_secs(31)));
    assert_eq!(began.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_publish_is_repeated_only_if_it_certainly_did_not_arrive() {
    let answers = vec![Err(broken(true)), Ok(response(429)), Ok(response(200))];
    assert!(publish(scripted(&config(), answers).0).await.is_ok());
    for unknown in [Err(broken(false)), Ok(response(503)), Ok(response(408))] {
        assert!(publish(scripted(&config(), vec![unknown]).0).await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn a_publish_that_is_never_answered_times_out_once() {
    let (mut mock, began) = (MockExchange::new(), Instant::now());
    mock.expect_send().times(1).returning(|_| future::pending().boxed());
    assert_eq!(publish(over(&config(), mock)).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(began.elapsed(), Duration::from_secs(15));
}

/// A client whose provider hands out `t1`, `t2` and so on, and a service that accepts one token.
fn with_provider(accepted: &'static str, requests: usize) -> (Transport, Arc<AtomicU32>) {
    let asked = Arc::new(AtomicU32::new(0));
    let counter = asked.clone();
    let config = config().auth_token("t0").token_provider(move || {
        future::ok::<_, String>(format!("t{}", counter.fetch_add(1, Ordering::Relaxed) + 1))
    });
    let mut mock = MockExchange::new();
    mock.expect_send().times(requests).returning(move |request| {
        let status = if request.url.contains(accepted) { 200 } else { 403 };
        tokio::time::sleep(Duration::from_millis(10)).map(move |()| Ok(response(status))).boxed()
    });
    (over(&config, mock), asked)
}

#[tokio::test(start_paused = true)]
async fn calls_that_are_refused_together_share_one_renewal() {
    let (transport, asked) = with_provider("auth=t1", 6);
    future::try_join_all((0..3).map(|_| read(&transport))).await.unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 1);
}

#[tokio::test(start_paused = true)]
async fn a_renewal_that_did_not_help_is_not_repeated_for_a_minute() {
    let (transport, asked) = with_provider("auth=t2", 5);
    for _ in 0..2 {
        assert_eq!(read(&transport).await.unwrap_err().kind(), ErrorKind::AccessDenied);
        assert_eq!(asked.load(Ordering::Relaxed), 1);
        tokio::time::advance(Duration::from_secs(31)).await;
    }
    assert!(read(&transport).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn the_size_cap_stops_an_endless_answer_and_admits_one_that_just_fits() {
    let of = |chunks| {
        let body = stream::repeat_with(|| Ok(Bytes::from_static(&[b' '; 10]))).take(chunks).boxed();
        Ok(HttpResponse { body, ..response(200) })
    };
    let (transport, _) = scripted(&config().max_response_size(100), vec![of(10), of(usize::MAX)]);
    assert_eq!(read(&transport).await.unwrap().len(), 100);
    assert_eq!(read(&transport).await.unwrap_err().kind(), ErrorKind::InvalidResponse);
}

#[tokio::test(start_paused = true)]
async fn a_429_holds_back_other_calls_too() {
    let answers = vec![Ok(asks_to_wait("5")), Ok(response(200)), Ok(response(200))];
    let (transport, times) = scripted(&config(), answers);
    future::try_join(read(&transport), read(&transport)).await.unwrap();
    assert_eq!(pauses(&times).iter().map(Duration::as_secs).collect::<Vec<_>>(), [5, 0]);
}

#[tokio::test(start_paused = true)]
async fn no_more_than_64_requests_are_open_at_once() {
    let (mut mock, began) = (MockExchange::new(), Instant::now());
    mock.expect_send().times(129).returning(|_| {
        tokio::time::sleep(Duration::from_secs(10)).map(|()| Ok(response(200))).boxed()
    });
    let transport = over(&config(), mock);
    future::try_join_all((0..129).map(|_| read(&transport))).await.unwrap();
    assert_eq!(began.elapsed().as_secs(), 30);
}
