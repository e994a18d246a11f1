"""Drives a fresh node with python-bitcoinlib. usage: client.py URL"""
import sys

import bitcoin
import bitcoin.rpc
from bitcoin.core import COIN, COutPoint

bitcoin.SelectParams("regtest")
node = bitcoin.rpc.Proxy(service_url=sys.argv[1])
address = node.getnewaddress()
list(node.generatetoaddress(101, address))
assert node.getblockcount() == 101 and node.getbalance() == 50 * COIN
assert node.validateaddress(address)["isvalid"] and node.listunspent()[0]["amount"] == 50 * COIN

txid = node.sendtoaddress(node.getnewaddress(), COIN // 3)
tx = node.getrawtransaction(txid)
assert node.getrawmempool() == [txid] and tx.GetTxid() == txid and node.sendrawtransaction(tx) == txid

(tip,) = node.generatetoaddress(1, address)
block = node.getblock(tip)
assert node.getbestblockhash() == node.getblockhash(102) == node.getblockheader(tip).GetHash() == tip
assert block.calc_merkle_root() == block.hashMerkleRoot and block.vtx[1].GetTxid() == txid
assert node.getblockheader(tip, True)["height"] == 102 and node.getrawtransaction(txid, True)["blockhash"] == tip
assert node.gettxout(COutPoint(txid, 0))["txout"].nValue == COIN // 3

for call, error in [
    (lambda: node.getblock(bytes(32)), IndexError),
    (lambda: node.getblockhash(999), IndexError),
    (lambda: node.sendrawtransaction(tx), bitcoin.rpc.VerifyAlreadyInChainError),
]:
    try:
        call()
    except error:
        continue
    sys.exit(f"no {error}")
print("ok")
