//! A stand-in for PubNub.
