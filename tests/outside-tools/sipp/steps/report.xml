<!-- Reports that it is {status} to the bearer {tmgi}, for what {scope} says. -->
<send retrans="500"><![CDATA[
  MESSAGE sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] MESSAGE
  Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml
  Content-Length: [len]

  <mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><mbms-listening-status>
  <mbms-listening-status>{status}</mbms-listening-status>{scope}<TMGI>{tmgi}</TMGI>
  </mbms-listening-status><version>1</version></mcptt-mbms-usage-info>
]]></send>
<recv response="200"/>
