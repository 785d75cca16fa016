<!-- Publishes its settings with {token}, and gets {status}. -->
<send retrans="500"><![CDATA[
  PUBLISH sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] PUBLISH
  Event: poc-settings
  Expires: 4294967295
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-access-token type="Normal"><mcpttString>{token}</mcpttString></mcptt-access-token>
  </mcptt-Params></mcpttinfo>

  --part
  Content-Type: application/poc-settings+xml

  <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="1">
  <am-settings><answer-mode>automatic</answer-mode></am-settings>
  </entity></poc-settings>

  --part--
]]></send>
<recv response="{status}">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
