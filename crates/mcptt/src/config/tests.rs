use super::Settings;

fn load(text: &str, variables: &[(&str, &str)]) -> Result<Settings, String> {
    let variables = variables.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned()));
    Settings::from_sources("mcptt.toml", text, variables).map_err(|error| error.to_string())
}

#[test]
fn a_mistake_is_reported_with_its_line_its_key_and_what_is_allowed() {
    for (text, start, allowed) in [
        ("\n[media]\nprots = 1", "line 3: media.prots:", "`ports`"),
        ("\n[sip]\nlisten = 1", "line 2: sip:", "`admin`"),
        ("role = 'relay'", "line 1: role:", "`both`, `controlling`, `participating`"),
        ("[admin]\nlisten = '0.0.0.0:80'", "line 2: admin.listen:", "loopback"),
        ("[admin]\ntoken = 'x'", "line 2: admin.token:", "`listen`"),
        ("[policy.timers]\nt2 = '1s'\nt1 = 4", "line 3: policy.timers.t1:", "such as \"4s\""),
        ("[policy]\ntimers = { t4 = '0s' }", "line 2: policy.timers.t4:", "more than zero"),
        ("[policy]\nmode = 'triple'", "line 2: policy.mode:", "`single`"),
        ("[media]\nports = '30-20'", "line 2: media.ports:", "20000-29999"),
        ("[media]\nports = 20000", "line 2: media.ports:", "20000-29999"),
        ("[media]\nports = '20-23'\nworkers = 3", "line 3: media.workers:", "1 to 2"),
        ("[media]\nmedia_dscp = 64", "line 2: media.media_dscp:", "0 to 63"),
        ("[media]\nbind = '0.0.0.0'", "line 2: media.bind:", "media.advertise"),
        ("[media]\nadvertise = '::1'", "line 2: media.advertise:", "IP version"),
        ("[media]\nadvertise = '0.0.0.0'", "line 2: media.advertise:", "can send to"),
        ("[media]\nadvertise = ['127.0.0.1', '127.0.0.2']", "line 2: media.advertise:", "at most one"),
        ("[log]\n\nformat = json", "line 3:", "quoted"),
    ] {
        let error = load(text, &[]).unwrap_err();
        assert!(error.starts_with(&format!("mcptt.toml, {start}")) && error.contains(allowed), "{error}");
    }
}

#[test]
fn variables_override_the_file_and_take_the_type_of_their_key() {
    let variables = [
        ("MCPTT_MEDIA__WORKERS", "3"),
        ("MCPTT_MEDIA__BIND", "::"),
        ("MCPTT_MEDIA__ADVERTISE", r#"["127.0.0.1", "::1"]"#),
        ("MCPTT_POLICY__TIMERS__T1", "2s"),
        ("MCPTT_POLICY__ON_INACTIVITY", "release"),
        ("MCPTT_LOG__FORMAT", "json"),
        ("MCPTT_ROLE", "controlling"),
    ];
    let settings =
        load("[media]\nworkers = 1\nfloor_dscp = 24\n[policy.timers]\nt2 = '9s'", &variables).unwrap();
    assert_eq!(
        (settings.media.workers.get(), settings.media.floor_dscp, settings.media.advertise.len()),
        (3, 24, 2)
    );
    let same_policy = "[policy]\non_inactivity = 'release'\ntimers = { t1 = '2s', t2 = '9s' }";
    assert_eq!(settings.policy, load(same_policy, &[]).unwrap().policy);
    assert_eq!(settings.warnings, [""; 0]);
}

#[test]
fn an_unknown_variable_warns_and_a_bad_or_unsupported_one_is_refused() {
    for name in
        ["MCPTT_PORT", "MCPTT_SIP_PORT", "MCPTT_ADMIN", "MCPTT_MEDIA__PORT", "MCPTT_ROLE__X", "MCPTT_"]
    {
        assert_eq!(
            load("", &[(name, "1")]).unwrap().warnings,
            [format!("{name} is ignored: it names no configuration key")]
        );
    }
    for name in ["MCPTT_MEDIA__WORKERS", "MCPTT_ADMIN__TOKEN", "MCPTT_SIP__LISTEN"] {
        assert!(load("", &[(name, "x")]).unwrap_err().starts_with(name));
    }
}

#[test]
fn data_dir_warns_that_nothing_is_stored() {
    assert!(load("data_dir = 'data'", &[]).unwrap().warnings[0].contains("nothing is stored"));
}
