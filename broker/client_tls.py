"""A client's side of TLS: its context, and what a failed handshake means."""

import ssl
from datetime import UTC, datetime

from .endpoint import Endpoint
from .errors import BrokerError, Refused

_OUT_OF_ITS_TIME = {9: "is not valid yet", 10: "has expired"}  # By OpenSSL's codes.
_TIME_ALERTS = ("ALERT_BAD_CERTIFICATE", "ALERT_CERTIFICATE_EXPIRED")  # The first is OpenSSL's for "not valid yet".
_CERTIFICATE_ALERTS = ("ALERT_BAD_CERTIFICATE", "ALERT_UNKNOWN_CA", "ALERT_UNSUPPORTED_CERT", "ALERT_CERTIFICATE_")


def tls_context(endpoint: Endpoint) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=endpoint.ca_file)
    except OSError as error:
        raise Refused(f"broker.ca_file = {endpoint.ca_file!r} is not a readable certificate ({error}).") from None
    if endpoint.cert_file is not None:
        try:  # Without any password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(endpoint.cert_file, endpoint.key_file, endpoint.key_password or "")
        except OSError as error:
            files = " and ".join(repr(file) for file in (endpoint.cert_file, endpoint.key_file) if file)
            raise Refused(f"cannot load a client certificate from {files}: {_load_problem(error)}.") from None
    if protocols := endpoint.alpn_protocols:
        context.set_alpn_protocols(protocols)
    return context


def explain_tls_error(error: ssl.SSLError, endpoint: Endpoint) -> BrokerError:
    """What a clock may cause is no refusal, since a machine that has no battery for it sets it only after its boot."""
    broker, reason = f"the broker at {endpoint.address}", getattr(error, "reason", None) or ""
    if isinstance(error, ssl.SSLCertVerificationError):
        if state := _OUT_OF_ITS_TIME.get(error.verify_code):
            today = f"{datetime.now(UTC):%Y-%m-%d}"
            return BrokerError(
                f"its certificate {state} by this machine's clock, which says {today}. If that is wrong, set the clock"
            )
        return Refused(
            f"the certificate of {broker} is not trusted ({error.verify_message}). "
            "Check broker.ca_file and the host name."
        )
    words = reason.partition("ALERT_")[2].replace("_", " ").lower()
    if any(alert in reason for alert in _CERTIFICATE_ALERTS):
        if endpoint.cert_file is None:
            return Refused(f"{broker} wants a client certificate. Set broker.cert_file and broker.key_file.")
        if reason.endswith(_TIME_ALERTS):
            return BrokerError(
                f"it does not accept the client certificate {endpoint.cert_file!r} ({words}); check the clock of the "
                "broker's machine, and that the certificate is one for this broker"
            )
        return Refused(f"{broker} does not accept the client certificate {endpoint.cert_file!r} ({words}).")
    if "NO_APPLICATION_PROTOCOL" in reason:
        return Refused(f"{broker} wants another protocol name in the TLS handshake. Check broker.alpn.")
    if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return BrokerError("it does not speak TLS; check the port, and the url's scheme")
    return BrokerError(f"TLS failed ({words or error}); check the port, and whether it wants a client certificate")


def _load_problem(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key is not that of the certificate"
    return "both must be PEM, the key needs broker.key_file if it is apart, and broker.key_password if it is encrypted"
