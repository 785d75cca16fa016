<!-- Gets CANCEL for that. -->
<recv request="CANCEL"/>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: [len]

]]></send>
<send><![CDATA[
  SIP/2.0 487 Request Terminated
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]
  [last_Call-ID:]
  CSeq: 1 INVITE
  Content-Length: [len]

]]></send>
<recv request="ACK"/>
