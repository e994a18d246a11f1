package api_test

import (
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
)

// The values in this package's tables are those that Bitcoin Core's functional tests expect.
func TestMethodsThatNeedNoBlock(t *testing.T) {
	t.Parallel()
	const signature = "304402207174775824bec6c2700023309a168231ec80b82c6069282f5133e6f11cbb04460220570edc55c7c5da2ca687ebd0372d3546ebc3f810516a002350cac72dfe192dfb"
	newCaller(t, New(t, config.Regtest()).Light()).expect(`
		decodescript ["02eeee"] => "asm":"-28398" … "desc":"raw(02eeee)#5xzck7pr" … "p2sh":"2N34iiGoUUkVSPiaaTFpJjB1FR9TXQu3PGM" … "address":"bcrt1qjmprdr7rq522gw9ghkgfly7yng25n4m3nrxtmdujqsakvm9jfapqk795l5" … "p2sh-segwit":"2MtoejEictTQ6XtmHYzoYttt35Ec6krqFKN"
		decodescript ["5120$EE"] => "desc":"rawtr($EE)#jk7c6kys" … "type":"witness_v1_taproot" … not p2sh
		decodescript ["5102eeee"] => "asm":"1 -28398" … "desc":"addr(bcrt1pamhqk96edn)#vkh8uj5a" … "type":"witness_unknown" … not p2sh
		decodescript ["51024e73"] => "address":"bcrt1pfeesnyr2tx" … "type":"anchor"
		decodescript ["0020$EE"] => #afaecevx" … "p2sh":"2MwGk8mw1GBP6U9D5X8gTvgvXpuknmAK3fo" … not segwit
		decodescript ["a914eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee87"] => "desc":"addr(2NF2b3KS8xXb9XHvbRMXdZh8s5g92rUZHtp)#ywfcpmh9" … "scripthash" … not p2sh
		decodescript ["6a00"] => "asm":"OP_RETURN 0" … "nulldata" … not p2sh
		decodescript ["6a4c60$EE$EE$EE"] => "nulldata"
		decodescript ["6aee"] => "asm":"OP_RETURN OP_UNKNOWN" … "nonstandard" … not p2sh
		decodescript ["6a02ee"] => "asm":"OP_RETURN [error]" … "nonstandard"
		decodescript ["ba"] => "asm":"OP_CHECKSIGADD" … not p2sh
		decodescript ["50"] => "asm":"OP_RESERVED" … not p2sh
		decodescript ["4f60ff0320a107b1b20180"] => "asm":"-1 16 OP_INVALIDOPCODE 500000 OP_CHECKLOCKTIMEVERIFY OP_CHECKSEQUENCEVERIFY 0"
		decodescript ["47$SIG01"] => "asm":"$SIG01"
		decodescript ["21$KEYac"] => "type":"pubkey" … "desc":"pk($KEY)# … "segwit":{"asm":"0 5dd1d3a048119c27b28293056724d9522f26d945"
		decodescript ["76a9145dd1d3a048119c27b28293056724d9522f26d94588ac"] => "pubkeyhash" … "segwit":{"asm":"0 5dd1d3a048119c27b28293056724d9522f26d945"
		decodescript ["5121$KEY21$KEY52ae"] => "type":"multisig" … "desc":"wsh(multi(1,$KEY,$KEY))#
		decodescript ["4104$EE$EEac"] => "type":"pubkey" … "p2sh" … not segwit
		decodescript [""] => "asm":"" … "nonstandard"
		decodescript ["zz"] => (-8) … must be hexadecimal string (not 'zz')

		validateaddress ["bcrt1p424qxxyd0r"] => "isvalid":true … "scriptPubKey":"5102aaaa" … "witness_version":1 … not isscript … not error
		validateaddress ["bcrt1pqqqsyqcyq5rqwzqfpg9scrgwpugpzysnrp2g38"] => "scriptPubKey":"5114
		validateaddress ["BCRT1QPLMTZKC2XHARPPZDLNPAQL78RSHJ68U33RAH7R"] => "address":"bcrt1qplmtzkc2xharppzdlnpaql78rshj68u33rah7r" … "isscript":false … "witness_version":0
		validateaddress ["mipcBbFg9gMiCh81Kj8tqqdgoZub1ZJRfn"] => "isscript":false,"iswitness":false}
		validateaddress ["bcrt1q049edschfnwystcqnsvyfpj23mpsg3jcedq9xv"] => "isvalid":false … "error_locations":[9] … Invalid Bech32 checksum
		validateaddress ["$KEY"] => "isvalid":false … "error_locations":[]
		validateaddress [null] => (-3) … JSON value of type null is not of expected type string
		validateaddress => (-1)

		createrawtransaction [[{"txid":"$EE","vout":9,"amount":1}],{"$TO":99,"data":"00"}] => "0200000001$EE0900000000fdffffff020003164e02000000220020 … 0000000000000000036a010000000000"
		createrawtransaction [[{"txid":"$EE","vout":0}],[],0,false] => 00ffffffff00
		createrawtransaction [[{"txid":"$EE","vout":0}],[],7,false] => 00feffffff0007000000"
		createrawtransaction [[{"txid":"$EE","vout":0,"sequence":4294967295}],[],0,true] => (-8) … contradict replaceable option
		createrawtransaction [[],{"bcrt1pqqqsyqcyq5rqwzqfpg9scrgwpugpzysnrp2g38":1}] => 165114
		createrawtransaction [[],[{"data":"$EE$EE$EE"}]] => 6a4c60$EE
		createrawtransaction {"inputs":[],"outputs":{}} => "02000000000000000000"
		createrawtransaction [[{"txid":"$EE"}],{}] => (-8) … Invalid parameter, missing vout key
		createrawtransaction [[{"txid":"$EE","vout":null}],{}] => (-8) … Invalid parameter, missing vout key
		createrawtransaction [[{"txid":"$EE","vout":"foo"}],{}] => (-8) … Invalid parameter, missing vout key
		createrawtransaction [[{"txid":"$EE","vout":-1}],{}] => (-8) … Invalid parameter, vout cannot be negative
		createrawtransaction [[{"txid":"$EE","vout":4294967296}],{}] => (-8)
		createrawtransaction [[{"txid":"$EE","vout":0,"sequence":-1}],{}] => (-8) … sequence number is out of range
		createrawtransaction [[{"vout":0}],{}] => (-3) … JSON value of type null is not of expected type string
		createrawtransaction [[{"txid":"foo"}],{}] => (-8) … txid must be of length 64 (not 3, for 'foo')
		createrawtransaction [[null],{}] => (-3)
		createrawtransaction [["foo"],{}] => (-3) … JSON value of type string is not of expected type object
		createrawtransaction ["foo",{}] => (-3) … JSON value of type string is not of expected type array
		createrawtransaction [[],"foo"] => (-3) … JSON value of type string is not of expected type array
		createrawtransaction [[],{"data":"foo"}] => (-8) … Data must be hexadecimal string
		createrawtransaction [[],{"foo":0}] => (-5) Invalid Bitcoin address
		createrawtransaction [[],{"$TO":"foo"}] => (-3) Invalid amount
		createrawtransaction [[],{"$TO":null}] => (-3) Amount is not a number or string
		createrawtransaction [[],{"$TO":-1}] => (-3) Amount out of range
		createrawtransaction [[],[{"$TO":1},{"$TO":1}]] => "02000000000200e1f505
		createrawtransaction [[],[{"data":"aa"},{"data":"bb"}]] => 036a01aa … 036a01bb
		createrawtransaction [[],[{"$TO":1,"data":"aa"}]] => "02000000000200e1f505
		createrawtransaction [[],{"$TO":1.$ZEROS}] => (-3) Invalid amount
		createrawtransaction [[],[["a"]]] => (-8) … key-value pair not an object as expected
		createrawtransaction [[],{},4294967296] => (-8) Invalid parameter, locktime out of range
		createrawtransaction [[],{},0,"foo"] => (-3) … is not of expected type bool
		createrawtransaction [[],{},0,false,"foo"] => (-1) … createrawtransaction

		decoderawtransaction ["02000000000100e1f505000000000151 00000000"] => (-22) … TX decode failed
		decoderawtransaction ["02000000000100e1f50500000000015100000000"] => "vin":[] … "value":1.00000000
		decoderawtransaction ["02000000000100e1f50500000000015100000000",true] => (-22) TX decode failed
		decoderawtransaction ["$SEGWIT"] => "txinwitness":["51"]
		decoderawtransaction ["$SEGWIT",false] => (-22) TX decode failed
		decoderawtransaction ["0100000001$EE000000009047$SIG0147$SIG82ffffffff0000000000"] => "asm":"$SIG[ALL] $SIG[NONE|ANYONECANPAY]"

		getblockhash {"args":[0]} => "0f9188f1
		getblockhash {"args":[0],"height":0} => (-8) Parameter height specified twice both as positional and named argument
		getblockhash {"height":9,"height":0} => not (
		getblockhash [0.5] => (-1) … JSON integer out of range
		getblockheader ["nonsense"] => (-8) … hash must be of length 64 (not 8, for 'nonsense')
		help ["foo"] => "help: unknown command: foo"
		help [0] => (-3) … JSON value of type number is not of expected type string
		getrpcinfo => "active_commands":[{"method":"getrpcinfo","duration":
		getnetworkinfo => "version":280000,"subversion":"/Satoshi:28.0.0/SPAR: … "incrementalfee":0.00001000 … "localrelay":false
		getindexinfo => {}
		getnetworkhashps => 0
		getchaintxstats => "txcount":1,
	`, "$ZEROS", strings.Repeat("0", 1000), "$EE", strings.Repeat("ee", 32), "$TO", anyoneAddress, "$SIG", signature, "$KEY", "03b0da749730dc9b4b1f4a14d6902877a92541f5368778853d9c4a0cb7802dcfb2",
		"$SEGWIT", "02000000000101"+strings.Repeat("ee", 32)+"0000000000ffffffff0001015100000000")
}
