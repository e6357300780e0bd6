//! Prints figures and verdicts. NaN stands for a contender that was skipped.

use crate::trial::Figures;

#[derive(Clone, Copy)]
pub(crate) enum Target {
    AtMost(f64),
    AtLeast(f64),
}

pub(crate) fn heading(text: &str) {
    println!("\n{text}");
}

/// One line for each contender.
pub(crate) fn rows(title: &str, contenders: &[Figures], describe: impl Fn(&Figures) -> String) {
    heading(title);
    for figures in contenders {
        let text = if figures.megabytes.is_nan() { "skipped".into() } else { describe(figures) };
        println!("  {:<14}{text}", figures.contender.name());
    }
}

pub(crate) fn costs(title: &str, contenders: &[Figures]) {
    rows(title, contenders, |Figures { micros, megabytes, deliveries, .. }| {
        format!("{micros:>9.2} µs {megabytes:>7.1} MB {deliveries:>9} timed deliveries")
    });
}

pub(crate) fn verdict(what: &str, value: f64, target: Target) {
    let (met, target) = match target {
        Target::AtMost(limit) => (value <= limit, format!("at most {limit}")),
        Target::AtLeast(limit) => (value >= limit, format!("at least {limit}")),
    };
    if value.is_nan() {
        println!("  [skipped] {what}");
    } else {
        println!("  [{}] {what}: {value:.2} ({target})", if met { "met" } else { "MISSED" });
    }
}
