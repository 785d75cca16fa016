use super::Settings;

fn load(text: &str, variables: &[(&str, &str)]) -> Result<Settings, String> {
    let variables = variables.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned()));
    Settings::from_sources("mcptt.toml", text.as_bytes(), variables.collect())
        .map_err(|error| error.to_string())
}

#[test]
fn a_mistake_is_reported_with_its_line_its_key_and_what_is_allowed() {
    for (text, start, allowed) in [
        ("\n[media]\nprots = 1", "line 3: media.prots:", "`ports`"),
        ("\n[clutser]\nlisten = 1", "line 2: clutser:", "`cluster`"),
        ("[cluster]\netcd = ['127.0.0.1:2379']", "line 2: cluster.etcd:", "http://"),
        ("[cluster]\netcd = []", "line 2: cluster.etcd:", "list of URLs"),
        ("[cluster]\nnode = 'a b'", "line 2: cluster.node:", "A-Za-z0-9"),
        ("role = 'controlling'\n[sip]", "line 1: role:", "must be both"),
        ("[sip]\nlisten = 5060", "line 2: sip.listen:", "IP address and a port"),
        ("[sip]\ndomain = 'a\"b'", "line 2: sip.domain:", "host name"),
        ("[sip]\ntrusted = ['10.0.0.1:5060']", "line 2: sip.trusted:", "without a port"),
        ("[sip]\ntrusted = '0.0.0.0/0'", "line 2: sip.trusted:", "SIP cores"),
        ("[sip]\ntls_listen = '127.0.0.1:1'", "line 2: sip.tls_listen:", "sip.tls_cert"),
        ("[sip]\ntls_key = 'x'", "line 2: sip.tls_key:", "sip.tls_cert"),
        ("[sip.tokens]\nkeys = 'no such file'", "line 2: sip.tokens.keys:", "cannot be read"),
        (
            "[sip.tokens]\nsecret = 'x'\naccept_unverified = true",
            "line 3: sip.tokens.accept_unverified:",
            "together",
        ),
        ("[sip.timers]\nsession_expires = '60s'", "line 2: sip.timers.session_expires:", "at least"),
        ("[sip.timers]\ntng2 = '0s'", "line 2: sip.timers.tng2:", "must be 1s to"),
        ("role = 'relay'", "line 1: role:", "`both`, `controlling`, `participating`"),
        ("[admin]\nlisten = 8080", "line 2: admin.listen:", "127.0.0.1:8080"),
        ("[admin]\ntoken = ''", "line 2: admin.token:", "1 to 1024"),
        ("[admin]\ntoken = 'x'\nread_token = 'x'", "line 3: admin.read_token:", "must differ"),
        ("[admin]\ntoken = 'x'\ntoken_file = 'y'", "line 3: admin.token_file:", "together"),
        ("[admin]\ntls_cert = 'x'", "line 2: admin.tls_cert:", "admin.tls_key"),
        ("[admin]\nshutdown_delay = 5", "line 2: admin.shutdown_delay:", "such as \"4s\""),
        ("data_dir = ''", "line 1: data_dir:", "folder"),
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
        ("[limits]\nuri_bytes = 256", "line 2: limits.uri_bytes:", "1 to 255"),
        ("[limits]\ncalls = 0", "line 2: limits.calls:", "from 1"),
        ("[limits]\nhttp_timeout = '0s'", "line 2: limits.http_timeout:", "more than zero"),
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
        (
            settings.registry.media.workers.get(),
            settings.registry.media.floor_dscp,
            settings.registry.media.advertise.len()
        ),
        (3, 24, 2)
    );
    let same_policy = "[policy]\non_inactivity = 'release'\ntimers = { t1 = '2s', t2 = '9s' }";
    assert_eq!(settings.registry.policy, load(same_policy, &[]).unwrap().registry.policy);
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
    for name in
        ["MCPTT_MEDIA__WORKERS", "MCPTT_ADMIN__TOKEN_FILE", "MCPTT_SIP__LISTEN", "MCPTT_CLUSTER__ETCD"]
    {
        assert!(load("", &[(name, "x")]).unwrap_err().starts_with(name));
    }
}

#[test]
fn a_cluster_needs_its_three_keys_and_its_others_must_agree() {
    let whole = [("ETCD", "http://a:1, http://b"), ("NODE", "10.0.0.1"), ("SECRET", "1234567890123456")];
    let with = |more: &[(&str, &str)], without: &str| {
        let all = whole.iter().filter(|(name, _)| *name != without).chain(more);
        let all: Vec<_> = all.map(|(name, value)| (format!("MCPTT_CLUSTER__{name}"), *value)).collect();
        load("", &all.iter().map(|(name, value)| (&**name, *value)).collect::<Vec<_>>())
    };
    let settings = with(&[("PREFIX", "/east")], "").unwrap();
    let cluster = settings.cluster.as_ref().unwrap();
    assert_eq!((cluster.etcd.endpoints.len(), &*cluster.prefix, cluster.listen.port()), (2, "/east/", 7800));
    assert!(settings.warnings.is_empty() && !format!("{settings:?}").contains(whole[2].1));
    assert!(with(&[("SECRET", "short")], "").unwrap().warnings[0].contains("can be guessed"));
    for (name, _) in whole {
        assert!(
            with(&[], name).unwrap_err().contains(&format!("cluster.{}: is needed", name.to_lowercase()))
        );
    }
    for (name, value, problem) in [
        ("LISTEN", "0.0.0.0:7800", "set cluster.advertise"),
        ("ADVERTISE", "::1", "IP version"),
        ("ETCD", "https://a", "needs cluster.etcd_ca"),
        ("ETCD_CA", "ca.pem", "needs https"),
        ("ETCD_CERT", "node.pem", "needs cluster.etcd_key"),
        ("ETCD_USER", "mcptt", "needs cluster.etcd_password"),
        ("ETCD_PASSWORD", "x", "needs cluster.etcd_user"),
        ("SECRET_FILE", "secret", "cannot be set together"),
    ] {
        let error = with(&[(name, value)], "").unwrap_err();
        assert!(error.starts_with(&format!("MCPTT_CLUSTER__{name}: ")) && error.contains(problem), "{error}");
    }
}

#[test]
fn a_file_as_people_save_it_reads_as_the_clean_one() {
    let read = |file: &[u8]| {
        let settings = Settings::from_sources("mcptt.toml", file, Vec::new());
        settings.map(|settings| format!("{settings:?}")).map_err(|error| error.to_string())
    };
    let clean = "role = 'participating' # Sjöfart\ndata_dir = 'data'\n[policy]\nmode = 'cut_in'\ntimers.t1 = '7s'\n\
                 [limits]\nmedia_delay = '7s'\n";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let latin1 = |text: &str| text.chars().map(|letter| u8::try_from(letter).unwrap()).collect::<Vec<_>>();
    let typed = clean
        .replace("'participating'", "'Participating '")
        .replace("cut_in", "Cut-In")
        .replace("7s", "7\u{a0}S");
    assert_ne!(read(clean.as_bytes()).unwrap(), read(b"").unwrap());
    for file in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        clean.replace('\n', "\r").into_bytes(),
        latin1(clean),
        typed.into_bytes(),
    ] {
        assert_eq!(read(&file), read(clean.as_bytes()));
    }
    assert!(read(&latin1("\ndata_dir = 'Sjöfart'")).unwrap_err().contains("line 2: data_dir: is not UTF-8"));
    assert!(
        read(&utf16("\r\nrol = 1", u16::to_le_bytes)).unwrap_err().contains("line 2: rol: unknown field")
    );
}

#[test]
fn no_error_and_no_dump_has_a_token_in_it() {
    for text in [
        "token = 4711",
        "token = ['4711']",
        "token = '4711 4711'",
        "token = x4711",
        "token_file = '4711'",
        "tokn = '4711'",
    ] {
        assert!(!load(&format!("[admin]\n{text}"), &[]).unwrap_err().contains("4711"), "{text}");
    }
    let settings = load("", &[("MCPTT_ADMIN__TOKEN", "4711")]).unwrap();
    assert!(!format!("{settings:?}").contains("4711"));
    assert_eq!(settings.admin.token.unwrap().expose(), "4711");
}
