use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use ring::{hmac, rand};
use serde_json::{Value, json};

use super::Tokens;
use crate::unix_time;

const ALICE: &str = "sip:alice@example.org";

fn token(algorithm: &str, changes: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let mut claims = json!({"mcptt_id": ALICE, "scope": "openid 3gpp:mc:ptt_service", "exp": unix_time() + 600, "iss": "idms", "aud": ["ptt"]});
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    let text = [json!({"alg": algorithm}), claims].map(|part| BASE64.encode(part.to_string())).join(".");
    format!("{text}.{}", BASE64.encode(sign(text.as_bytes())))
}

fn mac(secret: &[u8]) -> impl Fn(&[u8]) -> Vec<u8> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
    move |text| hmac::sign(&key, text).as_ref().into()
}

/// A signer, with its public key as PEM and as a point.
fn elliptic() -> (impl Fn(&[u8]) -> Vec<u8>, String, Vec<u8>) {
    let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let chance = rand::SystemRandom::new();
    let key =
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &pair.serialize_der(), &chance).unwrap();
    let point = key.public_key().as_ref().into();
    (move |text: &[u8]| key.sign(&chance, text).unwrap().as_ref().into(), pair.public_key_pem(), point)
}

#[test]
fn every_claim_is_checked() {
    let secret = String::from("secret").try_into().ok();
    let issuer = Some("idms".into());
    let audience = Some("ptt".into());
    let tokens = Tokens { issuer, audience, secret, ..Tokens::default() };
    let verify = |changes| tokens.verify(&token("HS256", &changes, mac(b"secret")));
    assert_eq!(verify(json!({})).unwrap(), ALICE);
    assert_eq!(verify(json!({"scope": ["3gpp:mcptt:ptt_server"]})).unwrap(), ALICE);
    for (claim, wrong) in [
        ("exp", json!(unix_time() - 600)),
        ("exp", json!("never")),
        ("iss", json!("other")),
        ("aud", json!("other")),
        ("scope", json!("3gpp:mc:ptt_service_of_another_kind")),
        ("mcptt_id", json!("sip:a\r\nVia: b")),
    ] {
        assert!(verify(json!({claim: wrong})).is_err() && verify(json!({claim: null})).is_err(), "{claim}");
    }
    assert!(verify(json!({"nbf": unix_time() + 600})).is_err());
    assert!(tokens.verify(&token("HS256", &json!({}), mac(b"guess"))).is_err());
    assert!(tokens.verify(&token("none", &json!({}), |_| Vec::new())).is_err());
    assert!(Tokens::default().verify(&token("HS256", &json!({}), mac(b""))).is_err());
}

#[test]
fn keys_come_from_pem_or_a_jwk_set_and_follow_their_file() {
    let (first, pem, point) = elliptic();
    let (second, _, next) = elliptic();
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut tokens = Tokens::default();
    std::fs::write(&file, &pem).unwrap();
    tokens.read_keys(file.path()).unwrap();
    let signed = [token("ES256", &json!({}), first), token("ES256", &json!({}), second)];
    let accepted = || signed.each_ref().map(|token| tokens.verify(token).is_ok());
    assert_eq!(accepted(), [true, false]);
    for public in [pem.as_bytes(), &point] {
        assert!(tokens.verify(&token("HS256", &json!({}), mac(public))).is_err());
    }

    let jwk = json!({"kty": "EC", "crv": "P-256", "x": BASE64.encode(&next[1..33]), "y": BASE64.encode(&next[33..])});
    std::fs::write(&file, json!({"keys": [jwk]}).to_string()).unwrap();
    assert_eq!(accepted(), [false, true]);
    std::fs::write(&file, "half a fi").unwrap();
    assert_eq!(accepted(), [false, true]);
    assert!(Tokens::default().read_keys(file.path()).is_err());
}

#[test]
fn a_lab_believes_a_made_up_token() {
    let tokens = Tokens { accept_unverified: true, ..Tokens::default() };
    assert_eq!(tokens.verify(&token("RS256", &json!({"exp": 1_500_000_000}), |_| vec![1])).unwrap(), ALICE);
}

#[test]
fn tokens_that_openssl_has_signed_with_rsa_are_verified() {
    let fixture: Value = serde_json::from_str(include_str!("rsa.json")).unwrap();
    for keys in [fixture["pem"].as_str().unwrap().replace('\n', "\r\n"), fixture["set"].to_string()] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut tokens = Tokens::default();
        std::fs::write(&file, keys).unwrap();
        tokens.read_keys(file.path()).unwrap();
        let [first, second] = [0, 1].map(|it| fixture["tokens"][it].as_str().unwrap());
        assert_eq!([tokens.verify(first).unwrap(), tokens.verify(second).unwrap()], [ALICE; 2]);
        let swapped = format!("{}.{}", first.rsplit_once('.').unwrap().0, second.rsplit_once('.').unwrap().1);
        assert!(tokens.verify(&swapped).is_err());
    }
}
