<!-- Gets a MESSAGE. -->
<recv request="MESSAGE">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: [len]

]]></send>
