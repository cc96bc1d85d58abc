//! Files as OpenSSL writes them, and as people then change them.

use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::time::{Duration, SystemTime};
use std::{env, fs};

use eyot_format::credentials::{Certificate, Credentials};

use super::bundle::Bundle;
use super::chain::Chain;
use super::{Secrets, TlsOptions, parse_acme_name};

/// A folder with `leaf.pem` and `leaf.key`, issued by `middle.pem`, issued by `root.pem`.
struct Files(PathBuf);

impl Files {
    fn new(test: &str) -> Self {
        let files = Self(env::temp_dir().join(format!("eyot-{test}-{}", process::id())));
        fs::create_dir(&files.0).unwrap();
        files.sh("issue root; issue middle -CA root.pem -CAkey root.key
            issue leaf -CA middle.pem -CAkey middle.key -addext basicConstraints=CA:false \
                -addext subjectAltName=DNS:A.test,DNS:*.b.test,IP:192.0.2.1
            cat leaf.pem middle.pem root.pem > chain.pem");
        files
    }

    fn sh(&self, script: &str) {
        let issue = "issue() { n=$1; shift; openssl req -x509 -nodes -days 30 -subj /CN=$n \
            -newkey ${kind:-ec -pkeyopt ec_paramgen_curve:P-256} -keyout $n.key -out $n.pem \"$@\"; }";
        let mut shell = Command::new("sh");
        shell.arg("-ec").arg(format!("{issue}\n{script}"));
        let output = shell.current_dir(&self.0).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{script}\n{errors}");
    }

    fn load(&self, certificates: &str, keys: &str) -> Result<Vec<Certificate>, String> {
        let paths =
            |names: &str| (names.split_whitespace().map(|name| self.0.join(name))).collect();
        let options = TlsOptions {
            certificates: paths(certificates),
            keys: paths(keys),
            ..TlsOptions::default()
        };
        let loaded = options.credentials(&Default::default(), &Default::default());
        (loaded.map(|loaded| loaded.certificates)).map_err(|error| format!("{error:#}"))
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.join(name)).unwrap()
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn every_shape_of_file_gives_the_same_chain() {
    let files = Files::new("shapes");
    files
        .sh("for n in leaf middle root; do openssl x509 -in $n.pem -outform DER -out $n.der; done");
    let chain = ["leaf.der", "middle.der", "root.der"].map(|name| files.read(name));
    for change in [
        ":",
        "openssl ec -in leaf.key -out k",
        "openssl ec -in leaf.key -no_public -out k",
        "openssl ecparam -name prime256v1 > k; openssl ec -in leaf.key >> k",
        "openssl ec -in leaf.key -outform DER -out k",
        "openssl pkcs8 -topk8 -nocrypt -in leaf.key -outform DER -out k",
        "cat leaf.der middle.der root.der > c",
        "cat root.pem leaf.pem middle.pem > c",
        "cat middle.pem root.pem leaf.pem middle.pem > c",
        "issue other; cat other.pem >> c",
        "cat leaf.key chain.pem > c; cp c k",
        "openssl x509 -in leaf.pem -text > c; cat middle.pem root.pem >> c; echo Regards >> c",
        "openssl x509 -in leaf.pem -addtrust serverAuth > c; cat middle.pem root.pem >> c",
        r"sed -i 's/$/\r/' c k",
        r"sed -i '1s/^/\xEF\xBB\xBF/' c k",
        r"sed -i 's/^/\t  /; s/$/ /' c k",
        r"tr -d '\n' < chain.pem > c",
        r"sed -z 's/\n/\\n/g' leaf.key > k",
        "iconv -t UTF-16 chain.pem > c",
    ] {
        files.sh(&format!("cp chain.pem c; cp leaf.key k; {change}"));
        let loaded = files.load("c", "k").expect(change);
        assert_eq!(loaded[0].chain, chain, "{change}");
        assert_eq!(loaded[0].names, ["a.test", "*.b.test", "192.0.2.1"]);
    }
    files.sh("cat chain.pem leaf.key > both");
    assert_eq!(files.load("both", ""), files.load("chain.pem", "leaf.key"));
}

#[test]
fn each_kind_of_key_finds_its_own_certificate() {
    let files = Files::new("kinds");
    files.sh(
        "kind=rsa:2048 issue r; openssl rsa -in r.key -traditional -out r.key
        kind=ed25519 issue e
        for n in 384 521; do kind=\"ec -pkeyopt ec_paramgen_curve:P-$n\" issue $n; done",
    );
    let loaded = files.load("r.pem e.pem 384.pem 521.pem", "521.key 384.key e.key r.key");
    let names: Vec<_> = loaded
        .unwrap()
        .iter()
        .map(|one| one.names.concat())
        .collect();
    assert_eq!(names, ["r", "e", "384", "521"]);

    files.sh("kind=rsa:2048 issue r2; kind=ed25519 issue e2
        kind='ec -pkeyopt ec_paramgen_curve:P-521' issue 5212");
    for name in ["r", "e", "521"] {
        let refusal = files.load(&format!("{name}.pem"), &format!("{name}2.key"));
        assert!(refusal.unwrap_err().contains("does not match"), "{name}");
    }
}

#[test]
fn what_cannot_be_served_is_refused_with_the_remedy() {
    let files = Files::new("refusals");
    let secret = String::from_utf8(files.read("leaf.key")).unwrap();
    for (change, remedy) in [
        ("issue other; cp other.key k", "does not match"),
        ("cp middle.key k", "is an authority's"),
        (
            "openssl pkey -in leaf.key -aes128 -passout pass:word -out k",
            "openssl pkey",
        ),
        (
            "openssl ec -in leaf.key -aes128 -passout pass:word -out k",
            "openssl pkey",
        ),
        (
            "openssl pkcs8 -topk8 -in leaf.key -passout pass:word -outform DER -out k",
            "openssl pkey",
        ),
        (
            "openssl pkcs12 -export -in leaf.pem -inkey leaf.key -passout pass: -out c",
            "PKCS#12",
        ),
        (
            "openssl crl2pkcs7 -nocrl -certfile chain.pem -out c",
            "PKCS#7",
        ),
        (
            "openssl crl2pkcs7 -nocrl -certfile chain.pem -outform DER -out c",
            "PKCS#7",
        ),
        (
            "openssl req -new -key leaf.key -subj /CN=a -out c",
            "holds no certificate",
        ),
        ("cp chain.pem k; cp leaf.key c", "holds no private key"),
        (": > c", "holds no certificate"),
        ("echo words > c", "neither PEM"),
        (
            "head -n 3 leaf.key > k",
            "line 1: the block has no END line",
        ),
        ("sed -i 2d k", "damaged"),
        ("sed -i 3d c", "damaged"),
        ("sed -i '2s/./!/' k", "not base64"),
        ("kind=rsa:1024 issue s; cp s.pem c; cp s.key k", "1024 bits"),
        (
            "kind='ec -pkeyopt ec_paramgen_curve:secp256k1' issue s; cp s.pem c; cp s.key k",
            "P-256",
        ),
    ] {
        files.sh(&format!("cp chain.pem c; cp leaf.key k; {change}"));
        let refusal = files.load("c", "k").expect_err(change);
        assert!(refusal.contains(remedy), "{change}: {refusal}");
        assert!(secret.lines().all(|line| !refusal.contains(line)));
    }
    let refusal = |certificates, keys| files.load(certificates, keys).unwrap_err();
    assert!(refusal("chain.pem", "").contains("--tls-key"));
    assert!(refusal("chain.pem", "leaf.key other.key").contains("other.key matches no"));
    let pasted = Bundle::read("--tls-key", Path::new(&secret)).err().unwrap();
    assert_eq!(
        format!("{pasted:#}"),
        "--tls-key takes the name of a file, not its contents"
    );
}

#[test]
fn a_certificate_out_of_its_time_gets_a_warning() {
    let files = Files::new("expiry");
    files.sh("cat leaf.key >> chain.pem");
    let bundle = Bundle::read("", &files.0.join("chain.pem")).unwrap();
    let chain = Chain::assemble(&bundle.certificates, &bundle.keys).unwrap();
    let (now, month) = (SystemTime::now(), Duration::from_secs(31 * 24 * 3600));
    assert_eq!(chain.warnings(now), [""; 0]);
    assert!(chain.warnings(now + month)[0].starts_with("expired at 2"));
    assert!(chain.warnings(now - month)[0].starts_with("is not valid until 2"));
}

#[test]
fn keys_are_told_from_pages() {
    let files = Files::new("secrets");
    files.sh("openssl ec -in leaf.key -outform DER -out leaf.bin");
    let secrets = Secrets::of(&Credentials {
        certificates: files.load("chain.pem", "leaf.key").unwrap(),
        ..Credentials::default()
    });
    for (name, contents, is_key) in [
        ("notes.txt", "leaf.key", true),
        ("backup.dat", "leaf.bin", true),
        ("old.PEM", "root.key", true),
        ("tutorial.html", "root.key", false),
        ("chain.pem", "chain.pem", false),
    ] {
        let found = secrets.is_key(Path::new(name), 1, || files.read(contents));
        assert_eq!(found, is_key, "{name}");
    }
}

#[test]
fn acme_takes_host_names_alone() {
    assert_eq!(
        parse_acme_name(" WWW.Example.com.").unwrap(),
        "www.example.com"
    );
    for word in [
        "",
        "*.a.test",
        "https://a.test",
        "a.test:443",
        "192.0.2.1",
        "[::1]",
        "é.test",
    ] {
        assert!(parse_acme_name(word).is_err(), "{word}");
    }
}
