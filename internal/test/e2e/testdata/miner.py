"""Mines one block from getblocktemplate, knowing only BIP22 and, if asked, BIP145.

usage: miner.py HOST:PORT USER:PASSWORD bip22|bip145|forgetful
"""
import base64, hashlib, json, struct, sys, urllib.request

address, credentials, style = sys.argv[1:]


def rpc(method, *params):
    body = json.dumps({"id": 0, "method": method, "params": params}).encode()
    auth = "Basic " + base64.b64encode(credentials.encode()).decode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return json.load(opener.open(urllib.request.Request("http://" + address, body, {"Authorization": auth})))["result"]


def sha256d(data):
    return hashlib.sha256(hashlib.sha256(data).digest()).digest()


def output(value, script):
    return struct.pack("<qB", value, len(script)) + script


if style == "bip22":
    template = rpc("getblocktemplate", {"capabilities": ["coinbasetxn", "coinbase/append"]})
    given = bytes.fromhex(template["coinbasetxn"]["data"])
    end = 42 + given[41]  # of the input's script, to which an extra nonce is appended
    coinbase = given[:41] + bytes([given[41] + 3]) + given[42:end] + b"\x02xn" + given[end:]
    txids = [sha256d(bytes.fromhex(tx["data"])) for tx in template["transactions"]]
else:
    template = rpc("getblocktemplate", {"rules": ["segwit"]})
    commitment = bytes.fromhex(template["default_witness_commitment"])
    if style == "forgetful":
        commitment = commitment[:38]
    coinbase = (
        struct.pack("<iB32si", 2, 1, b"", -1) + bytes([3, 1, template["height"], 0]) + b"\xff" * 4
        + b"\x02" + output(template["coinbasevalue"], b"\x51") + output(0, commitment) + bytes(4)
    )
    txids = [bytes.fromhex(tx["txid"])[::-1] for tx in template["transactions"]]

level = [sha256d(coinbase)] + txids
while len(level) > 1:
    level = [sha256d(level[i] + level[min(i + 1, len(level) - 1)]) for i in range(0, len(level), 2)]
start = (
    struct.pack("<i", template["version"]) + bytes.fromhex(template["previousblockhash"])[::-1] + level[0]
    + struct.pack("<II", template["curtime"], int(template["bits"], 16))
)
headers = (start + struct.pack("<I", nonce) for nonce in range(1000))
header = next(h for h in headers if int.from_bytes(sha256d(h), "little") <= int(template["target"], 16))
block = header + bytes([len(txids) + 1]) + coinbase + b"".join(bytes.fromhex(tx["data"]) for tx in template["transactions"])
print(rpc("submitblock", block.hex()) or sha256d(header)[::-1].hex())
