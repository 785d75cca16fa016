//! Tests against real members, which need `etcd` and `etcdctl`.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod access;
mod failures;
mod member;
mod requests;
