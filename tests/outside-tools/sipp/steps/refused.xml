<!-- Gets {status} for the INVITE of the step before. -->
<recv response="{status}">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
  ACK sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-3];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>[peer_tag_param]
  Call-ID: [call_id]
  CSeq: [cseq] ACK
  Content-Length: [len]

]]></send>
